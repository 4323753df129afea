"""Where a simulation study runs: in local processes, or on a Dask cluster."""

import argparse
import contextlib
import logging
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from bayeslca.executors import ONE_FIT_A_PROCESS, run_all


def add_arguments(parser, default=None):
    """Add ``--workers`` and ``--scheduler``. With no default, every core gets a worker."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=_positive,
        metavar="N",
        help=f"local processes; 1 runs in this one (default: {default or 'one a core'})",
    )
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="a Dask scheduler, whose workers were started in a checkout of this repository",
    )
    parser.set_defaults(default_workers=default)


def _positive(text):
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def in_this_process(arguments):
    return not arguments.scheduler and (arguments.workers or arguments.default_workers) == 1


@contextlib.contextmanager
def runner(arguments):
    """Gives ``run(function, tasks)``, which returns the results in order."""
    with _executor(arguments) as executor:
        yield lambda function, tasks: run_all(partial(_quietly, function), tasks, executor)


@contextlib.contextmanager
def _executor(arguments):
    if arguments.scheduler:
        from dask.distributed import Client

        with Client(arguments.scheduler) as client:
            yield client.get_executor()
    elif in_this_process(arguments):
        yield None
    else:
        with ProcessPoolExecutor(arguments.workers or arguments.default_workers) as pool:
            yield pool


def quiet():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    threadpool_limits(1)


def _quietly(function, task):
    with ONE_FIT_A_PROCESS:
        quiet()  # For each task, since a cluster may replace a worker at any time.
        return function(task)
