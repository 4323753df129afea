"""A small description of a model, which travels with the model and with its draws."""

import json
from collections.abc import Hashable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bayeslca.arrays import Ints
from bayeslca.chains.base import Chain
from bayeslca.chains.categorical import CategoricalChain
from bayeslca.chains.clusters import ClusterChain
from bayeslca.chains.finite import FiniteChain
from bayeslca.chains.profiles import ProfileChain
from bayeslca.chains.selecting import SelectingClusterChain, SelectingFiniteChain
from bayeslca.chains.state_clusters import StateClusterChain
from bayeslca.data.covariates import Covariates
from bayeslca.data.items import Item
from bayeslca.data.labels import tuples
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError
from bayeslca.families import catalogue, lanes, multivariate, regression  # noqa: F401  `unpack` needs all.
from bayeslca.families.base import Family, Membership, Part
from bayeslca.families.mfm import UnknownPrevalence
from bayeslca.families.restricted import Restricted
from bayeslca.families.selecting import SelectingState
from bayeslca.families.state import State

FORMAT_VERSION = 1
"""The version of the stored description and of the variables beside it; see docs/reporting.md."""

ROW = "row"
RESPONSES = "responses"
DESCRIPTION = "description"


@dataclass(frozen=True)
class Description:
    """All that results need besides the draws and the coded data."""

    title: str
    classes: tuple[str, ...]
    items: tuple[Item, ...]
    membership: Membership
    families: tuple[Family, ...]
    index: dict[str, Any]  # the user's row labels, packed
    dropped: tuple[int, ...] | None  # positions among them, if the user allowed any
    covariates: Covariates
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    coords: dict[str, str]  # a digest of each dimension's labels, but for the classes
    selection: tuple[float, ...] | None = None  # the Beta prior on the share of items included

    @property
    def parts(self) -> tuple[Part, ...]:
        """The terms of the model."""
        return (self.membership, *self.families)

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return sum(part.n_parameters for part in self.parts)

    @property
    def restricted(self) -> Restricted | None:
        """The items of a restricted model."""
        return self.families[0] if isinstance(self.families[0], Restricted) else None

    @property
    def mfm(self) -> UnknownPrevalence | None:
        """The membership, if the number of classes is unknown."""
        return self.membership if isinstance(self.membership, UnknownPrevalence) else None

    def bind(self, rows: Rows) -> State:
        """Make a state for these rows."""
        return State(self.parts, len(self.classes), rows)

    def chain(self, rows: Rows) -> Chain:
        """Make the Markov chain that suits this model."""
        membership: Any = self.membership
        if self.restricted:
            kind = StateClusterChain if self.mfm else ProfileChain
            return kind(membership, self.restricted, rows)
        if self.mfm and self.selection:
            return SelectingClusterChain(self.parts, self.selection, self.items, rows)
        if self.mfm:
            return ClusterChain(self.mfm, self.families, rows)
        if self.selection:
            state = SelectingState(self.parts, len(self.classes), rows, self.selection)
            return SelectingFiniteChain(state, self.exchangeable(rows), self.items, rows)
        if lanes.suits(self.parts, rows):
            return CategoricalChain(self.parts, self.exchangeable(rows), rows)
        return FiniteChain(self.bind(rows), self.exchangeable(rows))

    def exchangeable(self, rows: Rows, weights_move: bool = False) -> Ints:
        """Number the classes so that those that prior and data cannot tell apart are equal.

        Fixed weights tell classes apart in the model, but can move with them in the draws.
        """
        pinned = set(np.unique(rows.known[rows.counts > 0]).tolist())
        weights = None if weights_move else self.membership.fixed_weights
        groups: dict[Hashable, int] = {}
        keys = [
            k if k in pinned else (weights and weights[k], *(p.class_prior(k) for p in self.parts))
            for k in range(len(self.classes))
        ]
        return np.array([groups.setdefault(key, len(groups)) for key in keys])

    def pack(self) -> Ints:
        """The description as the bytes of a JSON text, which any file format can hold."""
        packed = {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            "classes": self.classes,
            "items": [asdict(item) for item in self.items],
            "parts": [part.pack() for part in self.parts],
            "index": self.index,
            "dropped": self.dropped,
            "covariates": asdict(self.covariates),
            "notes": self.notes,
            "cautions": self.cautions,
            "coords": self.coords,
            "selection": self.selection,
        }
        return np.frombuffer(json.dumps(packed).encode(), dtype=np.uint8).copy()

    @classmethod
    def unpack(cls, stored: Ints) -> "Description":
        """The inverse of `pack`."""
        packed = json.loads(stored.astype(np.uint8).tobytes())
        require_format(packed["format_version"])
        coding = {name: tuples(value) for name, value in packed["covariates"].items()}
        membership, *families = map(Part.unpack, packed["parts"])
        return cls(
            packed["title"],
            tuple(packed["classes"]),
            _items(packed["items"]),
            membership,
            tuple(families),
            packed["index"],
            tuples(packed["dropped"]),
            Covariates(_items(coding.pop("columns")), **coding),
            tuple(packed["notes"]),
            tuple(packed["cautions"]),
            packed["coords"],
            tuples(packed.get("selection")),
        )


def require_format(version: Any) -> None:
    """Refuse a fit from a later release."""
    if not (isinstance(version, int | np.integer) and version <= FORMAT_VERSION):
        raise InputError(
            f"This fit has format version {version}, and this bayeslca reads up to "
            f"{FORMAT_VERSION}. Upgrade bayeslca."
        )


def _items(packed: Any) -> tuple[Item, ...]:
    return tuple(Item(**{name: tuples(value) for name, value in item.items()}) for item in packed)
