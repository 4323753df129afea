"""Call a user's clustering method on parts of a table, here or through an executor."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

from bayeslca.data.panel import has_waves
from bayeslca.errors import InputError
from bayeslca.executors import ONE_FIT_A_PROCESS, Result, Task, run_all
from bayeslca.fit import INTERRUPTED

Method = Callable[..., Any]


def check_method(method: Any, options: Mapping[str, Any]) -> None:
    """Refuse a ``method`` that cannot be called, or not on some of the rows with these options."""
    if has_waves(options):
        raise InputError(
            "Refitting to parts of a table takes each row for a person with one class, so it "
            "cannot go with waves. Use bl.compare_classes and bl.solutions."
        )
    if not callable(method):
        raise InputError(f"method must be a function such as bl.cluster.kmodes, not {method!r}.")


def takes_seed(method: Method) -> bool:
    """Whether the method has an argument ``random_seed``."""
    return "random_seed" in inspect.signature(method).parameters


def holds_draws(result: Any) -> bool:
    """Whether a method returned a Bayesian fit. One cut short by Ctrl-C stops the whole job."""
    attributes = getattr(getattr(result, "posterior", None), "attrs", None)
    if attributes is not None and INTERRUPTED in attributes:
        raise KeyboardInterrupt
    return attributes is not None


def refit_all(
    refit: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor | None
) -> list[Result]:
    """As `run_all`, with threads taking turns, since a method may use PyMC."""
    return run_all(refit if executor is None else partial(_in_turn, refit), tasks, executor)


def _in_turn(refit: Callable[[Task], Result], task: Task) -> Result:
    with ONE_FIT_A_PROCESS:
        return refit(task)
