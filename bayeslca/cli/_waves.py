"""Turn flags into the arguments of `lta` and `trajectories`."""

import argparse
from typing import Any

import pandas as pd

from bayeslca.cli._arguments import WAVE_SWITCHES, WITH_WAVES, given
from bayeslca.cli._input import names
from bayeslca.cli._models import class_options, other_columns
from bayeslca.data.table import columns
from bayeslca.errors import InputError
from bayeslca.models.builders.waves import refuse_other_models_options


def wave_options(frame: pd.DataFrame, arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments for `lta` or `trajectories`."""
    options = given(arguments, WITH_WAVES)
    if arguments.waves:
        options["waves"] = waves = dict(map(_listed, arguments.waves))
        if len(waves) < len(arguments.waves):
            raise InputError("--waves names an item twice. List all of its columns together.")
        # The other flags name the items, and not their columns.
        first = {
            k: columns(frame, filter(None, listed), "--waves")[0] for k, listed in waves.items()
        }
        frame = frame.assign(**first)
        used = {*waves, *other_columns(frame, arguments)}
        frame = frame[[c for c in frame if c in used]]
        if arguments.time is not None:
            options["time"] = [number_or_text(time.strip()) for time in arguments.time.split(",")]
    else:
        (options["id"],) = names(frame, arguments.id)
    switches = {name: getattr(arguments, name) for name in WAVE_SWITCHES}
    options |= {name: value for name, value in switches.items() if value is not None}
    if knots := arguments.knots:
        options["knots"] = knots
    if (moves := arguments.forbidden) and moves != ["backward"]:
        options["forbidden"] = list(map(_move, moves))
    elif moves:
        options["forbidden"] = moves[0]
    options |= class_options(frame, arguments)
    refuse_other_models_options(
        {name: value for name, value in options.items() if value is not None}
    )
    return options


def _listed(text: str) -> tuple[str, list[str | None]]:
    name, _, listed = text.partition("=")
    wave_columns = [column.strip() or None for column in listed.split(",")]
    if not (name and any(wave_columns)):
        raise InputError(
            f"--waves takes an item and its columns, as use=use_1,use_2, not {text!r}."
        )
    return name.strip(), wave_columns


def number_or_text(text: str) -> Any:
    """Return a flag's word as a number, if it is one."""
    try:
        return float(text)
    except ValueError:
        return text


def _move(text: str) -> tuple[str, ...]:
    ends = [end.strip() for end in text.split(":")]
    if len(ends) != 2 or not all(end.isdecimal() for end in ends):
        raise InputError(f"--forbidden takes moves such as 2:1, or backward alone, not {text!r}.")
    return tuple(f"Class {end}" for end in ends)
