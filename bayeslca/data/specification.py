"""The typed form of a builder's arguments about the table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayeslca.data.custom import GivenFamily

Families = str | GivenFamily | Mapping[Any, str | GivenFamily] | None
Censored = Mapping[Any, tuple[float | None, float | None]] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class DataSpec:
    """A table, and the roles of its columns, as the user gave them and still unchecked.

    Each field is the builders' argument of the same name. A role may be a column's name, or values.
    """

    data: Any
    items: Sequence[Hashable] | None = None
    families: Families = None
    levels: Sequence[Hashable] | Mapping[Any, Sequence[Hashable]] | None = None
    censored: Censored = None
    counts: Any = None
    missing: Any = None
    known_classes: Any = None
    survival: Any = None

    class_formula: str | None = None
    item_formula: str | Mapping[Any, str] | None = None
    initial_formula: str | None = None
    transition_formula: str | None = None
    curve_formula: str | None = None
    drop_incomplete: bool = False

    weights: Any = None
    strata: Any = None
    psu: Any = None
    subgroup: Any = None
    groups: Any = None

    id: Hashable = None
    time: Any = None
    waves: Mapping[Any, Sequence[Hashable]] | None = None

    @property
    def has_waves(self) -> bool:
        """Whether the table is panel data."""
        return not (self.id is None and self.time is None and self.waves is None)

    @property
    def has_formula(self) -> bool:
        """Whether any covariates act on the classes or the items."""
        of_classes = (self.class_formula, self.initial_formula, self.transition_formula)
        of_items = (self.item_formula, self.curve_formula, getattr(self.survival, "formula", None))
        return any(formula is not None for formula in (*of_classes, *of_items))

    @property
    def design(self) -> dict[str, Any]:
        """The arguments that describe a survey design, by name."""
        return {
            "weights": self.weights,
            "strata": self.strata,
            "psu": self.psu,
            "subgroup": self.subgroup,
        }
