"""Items that differ by wave: `ByGroup` over the waves, with their classes matched to each other.

Groups' labels are matched once, after the fact. Waves' must be matched in every draw, because the
transitions between them would otherwise report a change of label as everybody's move.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayeslca.arrays import Floats, Point
from bayeslca.core.fit import Fit
from bayeslca.core.identification import NOT_IDENTIFIED
from bayeslca.core.matching import Matcher, averages_of_moves, reordered_moves
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.statements import Figure
from bayeslca.core.report.wording import some_of
from bayeslca.core.state import State
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.errors import listing
from bayeslca.models.items.by_group.block import ByGroupBlock, Widening, from_invariant
from bayeslca.models.items.by_group.division import WAVES
from bayeslca.models.items.by_group.family import ByGroup
from bayeslca.models.items.by_group.likeness import Answers, Profiles, unlike
from bayeslca.models.items.wrapper import as_invariant

_SLACK = 0.02  # of a variance, for each person. Classes that are nearer than this are alike anyway.
_REFITTING_STEPS = 10
_ENOUGH_PEOPLE, _ENOUGH_DRAWS = 20_000, 200
_MOST_UNMATCHED = 0.01  # of the draws
_REMEDY = "List in wave_invariant some items that tell them apart, or fit fewer classes."


@dataclass(frozen=True)
class ByWave(ByGroup):
    """Families fitted by wave. ``shares`` are the waves' shares of the visits.

    The labels are *loose* if the likelihood is the same under any order of each wave's classes.
    ``n_levels`` covers all of the model's items, and is 0 for those that are numbers or ordered.
    """

    kind = "items_by_wave"
    by = WAVES
    not_selectable = "items that differ by wave"
    table_names = WAVES.tables

    n_levels: tuple[int, ...] = ()
    wave_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, shared: Sequence[Any], table: Prepared, is_loose: bool, n_idle: int = 0) -> Self:
        return replace(
            super().of(shared, table, is_loose, n_idle),
            column=len(table.covariates.terms),
            n_levels=tuple(len(item.levels) * (not item.entry.is_ordered) for item in table.items),
            wave_names=tuple(map(WAVES.called, WAVES.levels(table))),
        )

    def bind(self, rows: Rows) -> Block:
        return ByWaveBlock(self, rows)

    def _profiles(self, fit: Fit, draws: Any) -> Iterator[tuple[Point, Profiles]]:
        """Yield the parameters and profiles of some draws, from an even selection of the people."""
        people = fit.table.take(slice(None, None, -(-len(fit.table) // _ENOUGH_PEOPLE)))
        state = fit.description.bind(people)
        answers = Answers(state.patterns, self.n_levels, self.columns)
        parameters = {name: fit.flat(name) for name in state.parameters}
        for t in draws:
            state.load(values := {name: each[t] for name, each in parameters.items()})
            yield values, answers.profiles(state)

    def aligned(self, fit: Fit) -> xr.DataTree | None:
        """Return the draws with each wave's classes matched, if the likelihood allows that."""
        if not self.is_loose:
            return None
        membership, posterior = fit.description.membership, fit.posterior.copy(deep=True)
        wide = {k: v.dims.index(WAVES.dim) - 2 for k, v in posterior.items() if WAVES.dim in v.dims}
        starts, averages = self.n_classes * np.arange(len(self.shares))[:, None], None
        for t, (values, profiles) in enumerate(self._profiles(fit, range(fit.n_draws))):
            if profiles.mismatch <= 0:
                continue
            at, orders = divmod(t, fit.shape[1]), profiles.orders()
            averages = averages or averages_of_moves(membership, fit.table, values)
            moves = reordered_moves(membership, values, orders)
            for name, value in (moves | averages(moves)).items():
                if name in posterior:
                    posterior[name].values[at] = value
            for name, axis in wide.items():
                draw = posterior[name].values[at]
                draw[...] = draw.take((orders + starts).ravel(), axis)
        tree = fit.tree.copy()
        tree["posterior"] = posterior
        return tree

    def cautions(self, fit: Fit) -> Iterator[str]:
        yield from super().cautions(fit)
        if self.n_classes == 1:
            return
        if self.is_loose and len(fit.items) == 1 and fit.description.items[0].levels:
            yield (
                f"{NOT_IDENTIFIED}: with one item, and a matrix for each step, the first and last "
                "waves' profiles trade against their transitions. Add items, or leave out "
                "wave_invariant."
            )
        # An adjustment to a survey's design may move a draw a little, and is no sign of switching.
        some = range(0, fit.n_draws, -(-fit.n_draws // _ENOUGH_DRAWS))
        each = [profiles for _, profiles in self._profiles(fit.unadjusted, some)]
        if (share := np.mean([p.mismatch > 2 * _SLACK for p in each])) > _MOST_UNMATCHED:
            yield (
                f"In {share:.0%} of the draws the classes are not matched across the waves, so the "
                "transitions count a change of label as a move. Sample with bl.sample and its own "
                "steps, which keep them matched."
            )
        texts = [
            f"{fit.classes[a]} and {fit.classes[b]} at {self.wave_names[w]}"
            for w, a, b in unlike(np.array([profiles.agreement() for profiles in each]))
        ]
        if texts:
            yield (
                "These classes are too unlike those of other waves to be matched with them: "
                f"{some_of(texts, '; ')}. A move between them cannot be told from staying. "
                + _REMEDY
            )

    def matching_notes(self, fit: Fit) -> Iterator[str]:
        if len(self.columns) == len(fit.items) and self.n_classes > 1:
            yield (
                "No item is shared, so the waves' classes were matched by their likeness alone. To "
                "stay in a class is to be in the most similar one, which may not mean the same."
            )

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from super().sentences(fit)
        if len(shared := fit.items.delete(list(self.columns))):
            yield f"The other items, {listing(shared, 30)}, were alike at each wave."
        if self.n_classes > 1:
            how = "every draw was relabelled" if self.is_loose else "the chains were confined"
            yield (
                "Classes were matched across waves by the least squared distance between their "
                f"members' mean answers, and {how} to keep them so."
            )

    def figures(self, fit: Fit) -> Iterator[Figure]:
        kinds = {part.differs_by for part in fit.description.families} - {""}
        yield from (
            super().figures(fit) if len(kinds) == 1 else ()
        )  # The groups' plot has these too.


class WaveMatcher(Matcher):
    """What a block over the waves' classes needs to match them. ``by_class`` has a wave axis."""

    _family: Any
    _wide: Widening
    by_class: Any
    _answers: Answers | None = None
    _invariant: State | None = None
    _last: Profiles | None = None

    def _profiles(self, state: State) -> Profiles:
        family = self._family
        self._answers = self._answers or Answers(state.patterns, family.n_levels, family.columns)
        self._last = self._answers.profiles(state)
        return self._last

    def is_matched(self, state: State) -> bool:
        return self._profiles(state).mismatch <= _SLACK * (not self.has_loose_labels)

    def match(self, state: State) -> bool:
        if self.is_matched(state):
            return False
        assert self._last
        orders, membership, block = self._last.orders(), state.parts[0], state.blocks[0]
        self._last = self._last.at(np.arange(len(orders)), orders)
        for view in self.by_class:
            view[...] = view[orders.T, np.arange(len(orders))]
        if self.has_loose_labels:
            values = dict(zip(membership.parameters, block.values(), strict=True))
            block.load(*reordered_moves(membership, values, orders).values())
            block.complete()
            return False
        # No order of the transitions would suit, so they are estimated afresh for these items.
        block.reset()
        people = np.tile(state.counts / state.n_classes, (state.n_classes, 1))
        for _ in range(_REFITTING_STEPS):
            state.assignment.share(people, state.expected_counts, state.fill_log_weights)
            block.maximise(state.expected_counts)
        state.maximise(people)
        return True

    def matched_start(self, state: State, people: Floats, rng: np.random.Generator) -> Floats:
        if self._invariant is None:
            parts = [state.parts[0], *as_invariant(state.parts[1:])]
            self._invariant = State(parts, state.n_classes, state.patterns)
        return from_invariant(self._invariant, people, rng)


class ByWaveBlock(WaveMatcher, ByGroupBlock):
    """A `ByGroupBlock` whose rows are occasions, so that a start must be made from whole people."""

    def __init__(self, family: ByWave, rows: Rows) -> None:
        super().__init__(family, rows)
        # The evidence would be that of the matched labellings alone, under a prior for them all.
        self.allows_bridge = len(family.columns) < len(family.n_levels)

    def variations(self, rng: np.random.Generator) -> Iterator[Any]:
        return iter(())

    def cautions(self, items: Sequence[Item]) -> list[str]:
        """Return warnings about a maximum, whose profiles are those that were matched last."""
        found = super().cautions(items)
        if (last := self._last) is None:
            return found
        waves = {w for w, _, _ in unlike(last.agreement()[None])}
        waves |= set(np.flatnonzero(last.against(last.of_others)[1] > _SLACK).tolist())
        if names := [self._family.wave_names[w] for w in sorted(waves)]:
            found.append(
                f"Some classes at {some_of(names)} are too unlike those of other waves to be "
                f"matched with them, so moving cannot be told from staying. {_REMEDY}"
            )
        return found
