"""Reading the command line."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from bayeslca import __version__
from bayeslca.catalogue import FAMILIES
from bayeslca.cli._flags import AUTO, add_fit_flags, add_predict_flags, add_report_flags

WITH_CLASSES = (
    *("classes", "known_classes", "select_items", "levels", "variances", "item_formula"),
    *("invariant", "group_classes", "class_names", "censored", "survival"),
    *FAMILIES,
)
OF_DESIGN = ("weights", "strata", "psu")
WITH_EITHER = (
    *("counts", "class_formula", "drop_incomplete", "effect_sd", "trait", "groups", "pooling"),
    *OF_DESIGN,
)
WITH_STATES = (
    *("rule", "profiles", "positive", "sensitivity", "specificity", "shared", "identifiable"),
    *("known_states", "count_known", "must_link"),
)
WITH_WAVES = (
    *("time", "initial_formula", "transition_formula", "degree", "random_slopes"),
    *("variances_by_wave", "curve_formula"),
)
WAVE_SWITCHES = ("homogeneous", "random_intercept", "autocorrelation")  # each also as --no-...
FORMULAS = (
    *("class_formula", "item_formula", "initial_formula", "transition_formula"),
    *("curve_formula", "survival_formula"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayeslca: error: {message} (see {self.prog} --help)\n")


def read_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line, and refuse flags that do not go together."""
    parser = _Parser(prog="bayeslca", description="Bayesian latent class analysis.")
    parser.add_argument("--version", action="version", version=f"bayeslca {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, about: str, usage: str) -> argparse.ArgumentParser:
        usage = f"%(prog)s {usage} [flags]"
        texts: dict[str, Any] = {"help": about, "description": about, "usage": usage}
        return commands.add_parser(name, allow_abbrev=False, **texts)

    about = "Fit a model to a file, print its summary, and with --out write a report."
    fit = command("fit", about, "FILE --classes K [--id COLUMN] [--out DIR]")
    add_fit_flags(fit)
    about = "Print or write a saved fit's results again, as when naming its classes."
    report = command("report", about, "FIT [--class-names NAME ...] [--out DIR]")
    add_report_flags(report)
    about = "Give a new file's people their class probabilities, forecasts or risks, from a fit."
    predict = command("predict", about, "FIT FILE [--out CSV]")
    add_predict_flags(predict)
    arguments = parser.parse_args(argv)
    for name in ("overwrite", "tables", "individuals"):
        if getattr(arguments, name, None) and arguments.out is None:
            commands.choices[arguments.command].error(f"--{name} needs --out")
    if arguments.command == "predict":
        if arguments.risk and arguments.forecast is not None:
            predict.error("--risk does not go with --forecast")
        if arguments.since is not None and not arguments.risk:
            predict.error("--since needs --risk")
    if arguments.command == "fit" and (clash := _clash(arguments)):
        fit.error(clash)
    return arguments


def given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Return the values of those of these flags that were used."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: v for name, v in values.items() if v is not None and v is not False}


def _clash(arguments: argparse.Namespace) -> str | None:
    def first(*names: str) -> str | None:
        return next((f"--{name.replace('_', '-')}" for name in given(arguments, names)), None)

    if (flag := first("tick_blank", "tick_separator")) and not arguments.tick_all:
        return f"{flag} needs --tick-all"
    if (flag := first("invariant", "pooling", "group_classes")) and not arguments.groups:
        return f"{flag} needs --groups"
    if (flag := first("entry", "survival_formula")) and not arguments.survival:
        return f"{flag} needs --survival"
    if arguments.subgroup is not None and not first(*OF_DESIGN):
        return "--subgroup needs --weights, --strata or --psu"
    if arguments.time is None and not arguments.waves:
        flag = first(*WITH_WAVES, "knots", "forbidden", "wave_invariant")
        switches = (name for name in WAVE_SWITCHES if getattr(arguments, name) is not None)
        if flag := flag or next((f"--{name.replace('_', '-')}" for name in switches), None):
            return f"{flag} needs --id and --time, or --waves"
    elif flag := first("one_state", "q", "max_states"):
        return f"{flag} does not go with waves"
    elif not arguments.waves and (len(arguments.id or ()) != 1 or "," in arguments.id[0]):
        return "--time needs --id, with the one column that says who each row is"
    elif arguments.classes == AUTO:
        return "waves need a number of classes, not auto"
    if arguments.bootstrap is not None and not isinstance(arguments.classes, list):
        return "--bootstrap needs numbers of classes to compare, such as --classes 1-5"
    if arguments.solution is not None and not isinstance(arguments.classes, int | None):
        return "--solution needs one number of classes"
    if restricted := first("one_state", "q", "max_states"):
        others = ("q", "max_states") if arguments.one_state else ()
        if other := first(*WITH_CLASSES, *others):
            return f"{other} does not go with {restricted}"
    elif flag := first(*WITH_STATES):
        return f"{flag} is for restricted models, so it needs --q, --max-states or --one-state"
    elif arguments.classes is None:
        return "--classes is required, or for a restricted model --q, --max-states or --one-state"
    if arguments.class_names and not isinstance(arguments.classes, int):
        return (
            "--class-names needs one number of classes. Fit with --out DIR, and then name them "
            "with: bayeslca report DIR --class-names ..."
        )
    if arguments.reference is not None and not first("class_formula", "initial_formula"):
        return "--reference needs --class-formula"
    if (flag := first("drop_incomplete", "effect_sd")) and not first(*FORMULAS):
        return f"{flag} needs --class-formula or --item-formula"
    if arguments.classes == AUTO and (
        flag := first("class_formula", "groups", "survival", *OF_DESIGN)
    ):
        return f"{flag} needs a number of classes, not auto"
    return None
