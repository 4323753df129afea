"""Tell the arguments of `lta` from those of `trajectories`, where one function takes both."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from bayeslca.data.panel import has_waves
from bayeslca.errors import InputError
from bayeslca.models.builders.specification import CurveSpec, TransitionSpec

_OF_TRANSITIONS = (
    "initial_formula",
    "transition_formula",
    *(field.name for field in fields(TransitionSpec)),
)
_OF_CURVES = ("curve_formula", *(field.name for field in fields(CurveSpec)))
_OF_BOTH = set(_OF_TRANSITIONS) & set(_OF_CURVES)
_OF_ONE_CLASS = ("class_formula", "known_classes", "group_classes", "survival")
_OF_ONE_WAVE = ("q", "penalty", "select_items")
_OF_PROFILES = ("dependent", "trait", "invariant", "censored")


def refuse_other_models_options(given: Mapping[str, Any]) -> None:
    """Refuse ``given`` options of another kind of model, in a function that fits several kinds."""
    if not has_waves(given):
        refused = dict.fromkeys((*_OF_TRANSITIONS, *_OF_CURVES), "needs id= and time=, or waves=")
    elif "degree" in given:
        cause = "does not go with trajectories, which degree asks for"
        refused = dict.fromkeys((*_OF_TRANSITIONS, *_OF_ONE_WAVE, *_OF_PROFILES), cause)
    else:
        refused = dict.fromkeys(_OF_ONE_WAVE, "does not go with transitions")
        refused |= dict.fromkeys((*_OF_CURVES, *_OF_ONE_CLASS), "needs degree=, for trajectories")
        refused["class_formula"] += "; transitions have an initial_formula"
    allowed = _OF_BOTH if has_waves(given) else set()
    for name in (name for name in refused if name in given and name not in allowed):
        raise InputError(f"{name} {refused[name]}. Leave it out.", argument=name)
