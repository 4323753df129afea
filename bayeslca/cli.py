"""The ``bayeslca`` command. It imports nothing slow until the arguments have been read."""

import argparse
import logging
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from bayeslca import __version__
from bayeslca.errors import InputError

_FAMILIES = {"categorical": "categories", "normal": "measurements", "poisson": "counts"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayeslca: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 2 for bad input."""
    arguments = _parser().parse_args(argv)
    # ArviZ 0.23 announces its successor on import, which a user of this command cannot act on.
    warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _fit(arguments)
        sys.stdout.flush()
    except InputError as error:
        print("bayeslca: error:", " ".join(str(error).split()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As after `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bayeslca", description="Bayesian latent class analysis.")
    parser.add_argument("--version", action="version", version=f"bayeslca {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "Fit a latent class model to a CSV file and print its summary."
    fit = commands.add_parser("fit", help=about, description=about, allow_abbrev=False)
    add = fit.add_argument
    add("file", metavar="FILE", help="a CSV file with a header line, and a row for each person")
    classes = "the number of classes; several to compare, such as 1-6 or 2,4; or auto"
    add("--classes", type=_classes, required=True, metavar="K", help=classes)
    add("--items", nargs="+", metavar="COLUMN", help="the columns to model (default: all)")
    add("--exclude", nargs="+", metavar="COLUMN", help="columns to leave out, such as an id")
    for family, kind in _FAMILIES.items():
        add(f"--{family}", nargs="+", metavar="COLUMN", help=f"items to take as {kind}")
    add("--counts", metavar="COLUMN", help="the column of counts in a frequency table")
    add("--missing", nargs="+", metavar="CODE", help="codes for no answer, besides blank and NA")
    add("--known-classes", metavar="COLUMN", help="a column with the class of some rows")
    add("--select-items", action="store_true", help="find the items that carry the classes")
    add("--draws", type=int, default=1000, metavar="N", help="draws a chain (default: 1000)")
    add("--chains", type=int, default=4, metavar="N", help="number of chains (default: 4)")
    add("--seed", type=int, metavar="N", help="makes the result repeatable")
    add("--encoding", metavar="NAME", help="the file's text encoding, if it is not detected")
    return parser


def _classes(text: str) -> int | list[int] | None:
    """One number of classes to fit, a list to compare, or None to learn the number."""
    if text.strip().casefold() == "auto":
        return None
    if re.fullmatch(r"\s*-?[0-9]+\s*", text):
        return int(text)
    counts: set[int] = set()
    for piece in text.split(","):
        ends = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:[-–]\s*([0-9]{1,3})\s*)?", piece)
        if not ends or not 1 <= int(ends[1]) <= int(ends[2] or ends[1]):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a number, auto, or a rising range from 1 or more such as 1-6"
            )
        counts.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return sorted(counts)


def _fit(arguments: argparse.Namespace) -> None:
    from bayeslca.data.files import read_delimited
    from bayeslca.data.table import columns

    frame, remarks = read_delimited(arguments.file, arguments.encoding)

    def names(given: list[str] | None) -> Any:
        """Accept ``a,b`` for ``a b``, unless a column has that very name."""
        split = [[name] if name in frame.columns else name.split(",") for name in given or ()]
        return [name.strip() for group in split for name in group] or None

    if excluded := names(arguments.exclude):
        columns(frame, excluded, "--exclude")
        frame = frame.drop(columns=excluded)

    import bayeslca as bl

    options = {
        "items": names(arguments.items),
        "families": {name: f for f in _FAMILIES for name in names(getattr(arguments, f)) or ()},
        "counts": arguments.counts,
        "select_items": arguments.select_items,
        "missing": arguments.missing,
        "known_classes": arguments.known_classes,
    }
    sampling = {
        "draws": arguments.draws,
        "chains": arguments.chains,
        "random_seed": arguments.seed,
        "log_likelihood": False,
        "progressbar": sys.stderr.isatty(),
        "compute_convergence_checks": False,  # The summary reports them.
    }
    logging.getLogger("pymc").setLevel(logging.ERROR)
    try:
        if isinstance(arguments.classes, list):
            result: Any = bl.compare_classes(frame, arguments.classes, **options, **sampling)
        else:
            n_classes = bl.MFM() if arguments.classes is None else arguments.classes
            result = bl.summary(bl.sample(bl.lca(frame, n_classes, **options), **sampling))
    except InputError as error:
        raise InputError(_in_flags(str(error))) from None
    for remark in remarks:
        print("bayeslca:", remark, file=sys.stderr)
    print(result)


def _in_flags(message: str) -> str:
    """Reword the way out of an error from Python's arguments to this command's flags."""
    for pattern, flag in (
        (r"Leave it out with items=\[\.\.\.\]", "Leave it out with --exclude or --items"),
        (r"items=\[\.\.\.\]", "--items"),
        (r"families=\{(.+?): '(\w+)'\}", r"--\2 \1"),
        (r"\(or 'poisson', or 'categorical'\)", "(or --poisson, or --categorical)"),
        (r"missing=", "--missing"),
        (r"counts=('.+?')", r"--counts \1"),
        (r"n_classes=?", "--classes "),
        (r"known_classes", "--known-classes"),
        (r"named in (items|counts)", r"named in --\1"),
    ):
        message = re.sub(pattern, flag, message)
    return message
