"""From EM's modes to solutions, and their probabilities.

Many modes are so shallow that a chain leaves them at once. So a short chain runs from each until it
has settled, and the distinct places where such chains stay are *basins*. Basins that a chain often
leaves for each other are one *solution*. Only if several solutions remain are their posterior
probabilities estimated.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
import pymc as pm
from scipy.sparse.csgraph import connected_components

from bayeslca.arrays import Ints, Point
from bayeslca.core.fit import Fit
from bayeslca.core.numerics.regression import SAMPLE, TUNE
from bayeslca.core.regions import Guide, Region
from bayeslca.core.state import State
from bayeslca.inference.finite import FiniteChain, chain_for
from bayeslca.inference.search.base import ROUGH_WINDOW, Finder, Solution
from bayeslca.inference.search.bridge import UNKNOWN, Mass
from bayeslca.inference.search.density import Prior
from bayeslca.inference.search.mass import mass_of, shares
from bayeslca.inference.search.modes import Mode, contenders, find_modes
from bayeslca.inference.search.walks import (
    APART,
    Cloud,
    Walk,
    around,
    atlas_of,
    stay,
    sweeps_a_draw,
    walk,
)
from bayeslca.models.provenance import Provenance

_STRETCH, _MOST_STRETCHES = 40, 4  # draws of a short chain, and how many such it may take to settle
_CHAINS, _WORK = (3, 20), 5e9  # the fewest and the most short chains, within so many nanoseconds
_AT_ONCE = 4  # short chains, each of which takes memory
_MOST_BASINS = 10
_STAY, _MOST_ESCAPES = 240, 24  # A basin that is left so often in so many draws is no solution.
_ROUND_TRIP = 60  # draws; a default fit makes enough of these to average over both basins
_FIRST_DRAWS, _DRAWS_FOR_SHARES, _MOST_DRAWS = 500, 2000, 16_000
_COST_OF_ERROR = 20_000  # draws of the usual work that are worth spending, for a unit of log mass
_MASS_MATRIX_DRAWS = 120  # for NUTS to tune, since a spare class is far wider than its mode
_PERHAPS_APART = APART - 1
_NEGLIGIBLE = 7.0  # log mass below the first solution's
_SHARE_ERROR = 0.015
MOST_PARAMETERS = 3000


@dataclass
class _Basin:
    mode: Mode
    draws: Walk
    cloud: Cloud
    escapes: Counter[int] = field(default_factory=Counter)


@dataclass
class _Candidate:
    solution: Solution
    region: Region
    chain: FiniteChain
    rng: np.random.Generator
    draws: Walk | None = None
    mass: Mass = field(default=UNKNOWN)

    @property
    def may_be_refined(self) -> bool:
        """Whether a known mass is worth twice the draws. A spare class makes trajectories long."""
        cost = self.draws.cost if self.draws and self.chain.decorrelates else 0
        return cost <= _COST_OF_ERROR * self.mass.error


class _ErrorTarget(NamedTuple):
    """The standard error that is wanted, of the log of the total mass or else of each share."""

    error: float
    is_total: bool

    def wanting(self, found: list[_Candidate]) -> list[_Candidate]:
        """Return the candidates that add the most to the error, or none if the target is met."""
        masses = [candidate.mass for candidate in found]
        share, errors = shares(masses)
        if (total(masses).error if self.is_total else errors.max()) < self.error:
            return []
        contributions = (
            share * (1 if self.is_total else 1 - share) * [mass.error for mass in masses]
        )
        return [
            candidate
            for candidate, contribution in zip(found, contributions, strict=True)
            if contribution >= contributions.max() / 2
        ]


class Search(Finder):
    """The search by EM and short chains, for a model whose chain is a `FiniteChain`."""

    def __init__(
        self,
        model: pm.Model,
        provenance: Provenance,
        chain: FiniteChain,
        rng: np.random.Generator,
        n_threads: int,
    ) -> None:
        super().__init__(provenance, rng, n_threads)
        self._model, self.state = model, chain.state
        self.method = "Short chains" if self.state.finds_starts else "EM"
        self._groups = self._description.exchangeable(provenance.rows)
        with self._threads() as pool:
            labels_matter = bool(chain.unlike_pairs)
            found = find_modes(self.state, labels_matter, rng, pool, n_threads)
        self._modes, self.n_starts, self._has_spikes = found
        self.n_modes, self._basins = len(self._modes), list[_Basin]()
        self.n_at_highest = self._modes[0].n_starts
        self._draw_work = sweeps_a_draw(chain) * chain.work

    def solutions(self) -> list[Solution]:
        # Beside spikes, the only other mode may be a saddle from which every chain slides to one.
        if len(self._modes) == 1 and not (self._basins or self._has_spikes):
            return [Solution(self._modes[0], Guide([self._modes[0].point], None))]
        self.visit(())
        found = self._merged()
        if len(found) == 1:
            return [replace(found[0].solution, guide=Guide(found[0].solution.guide.points, None))]
        return self._with_masses(found, _ErrorTarget(_SHARE_ERROR, is_total=False))

    def solutions_with_masses(self, error: float) -> list[Solution]:
        """Return the `solutions`, with masses whose log total has this ``error``, if affordable."""
        self.visit(())
        return self._with_masses(self._merged(), _ErrorTarget(error, is_total=True))

    def visit(self, others: Sequence[Point]) -> bool:
        n_chains = int(np.clip(_WORK / (2 * _STRETCH * self._draw_work), *_CHAINS))
        mode_points = [] if self._basins else [mode.point for mode in self._modes[:n_chains]]
        with self._threads() as pool:
            for points in (mode_points, others):
                n_before = len(self._basins)
                for start in range(0, len(points), _AT_ONCE):
                    batch = points[start : start + _AT_ONCE]
                    for chain, draws in pool.map(self._around, batch, self._rng.spawn(len(batch))):
                        self._settle(chain, draws)
        return len(self._basins) > n_before

    def _around(self, start: Point, rng: np.random.Generator) -> tuple[FiniteChain, Walk]:
        chain = self._new_chain()
        return chain, around(chain, start, rng, _STRETCH)

    def _settle(self, chain: FiniteChain, draws: Walk) -> None:
        """Follow a chain until it is in a known basin. Wherever else it is may be a new one."""
        for _ in range(_MOST_STRETCHES):
            cloud = Cloud(draws.features)
            if not all(cloud.is_apart_from(basin.cloud, _PERHAPS_APART) for basin in self._basins):
                return
            (state := self._spare).read(draws.points[_STRETCH // 2])
            self._basins.append(_Basin(Mode.near(state), draws, cloud))
            draws = walk(chain, self._rng, _STRETCH, TUNE)

    def _merged(self) -> list[_Candidate]:
        """Stay a while in each basin that may matter, and join those that chains move between."""
        likely = {id(mode) for mode in contenders([b.mode for b in self._basins], self.state)}
        basins = sorted(self._basins, key=lambda basin: -basin.mode.log_density)
        basins = [basin for basin in basins if id(basin.mode) in likely][:_MOST_BASINS]
        if len(basins) > 1:
            atlas = atlas_of([basin.cloud for basin in basins])
            regions = [Region(atlas, frozenset([cell])) for cell in range(len(basins))]
            with self._threads() as pool:
                basins = list(pool.map(self._stay, basins, regions, self._rng.spawn(len(basins))))
        atlas, found = atlas_of([basin.cloud for basin in basins]), []
        for cells in _joined(basins):
            region = Region(atlas, cells)
            draws = min((basins[b] for b in sorted(cells)), key=lambda b: b.escapes.total()).draws
            guide = Guide(_inside(draws, region)[::-4][:20], region)
            modes = [mode for mode in self._modes if self.holds(region, mode.point)]
            mode = max([basins[min(cells)].mode, *modes], key=lambda mode: mode.log_density)
            solution = Solution(mode, guide)
            found.append(_Candidate(solution, region, self._new_chain(), self._rng.spawn(1)[0]))
        return found

    def holds(self, region: Region, point: Point) -> bool:
        self._spare.read(point)
        return region.holds(self._spare)

    def points_of(self, fit: Fit, chosen: Ints) -> list[Point]:
        points, plain = [], State(self.state.parts, self.state.n_classes, self.state.patterns)
        for _ in fit.replay(plain, chosen):
            # An M step gives back what the draws do not store.
            self._spare.read(self._modes[0].point)
            for _ in range(3):
                self._spare.maximise(plain.weights * plain.counts)
            self._spare.write(point := Point())
            points.append(point)
        return points

    def _stay(self, basin: _Basin, region: Region, rng: np.random.Generator) -> _Basin:
        chain, points = self._new_chain(), _inside(basin.draws, region)
        chain.state.read(points[len(points) // 2])
        draws, escapes = stay(chain, rng, _STAY, region, _MOST_ESCAPES)
        if escapes.total() == _MOST_ESCAPES:
            return replace(basin, escapes=escapes)
        return _Basin(basin.mode, draws, Cloud(draws.features), escapes)

    def _with_masses(self, found: list[_Candidate], target: _ErrorTarget) -> list[Solution]:
        """Estimate masses, doubling draws as needed until the target or the budget is reached."""
        scale = np.clip(5e5 / self._draw_work, 0.25, 1)
        # A pseudo-posterior's masses would ignore the design.
        allows_bridge = self.state.allows_bridge and not self._description.design
        is_small = self._description.n_parameters <= MOST_PARAMETERS
        pending = found if allows_bridge and is_small else []
        while pending:
            with self._threads() as pool:
                list(pool.map(partial(self._weigh, prior=self._prior), pending))
            threshold = max(_bounds(candidate.mass)[0] for candidate in found) - _NEGLIGIBLE
            found = [candidate for candidate in found if _bounds(candidate.mass)[1] >= threshold]
            if len(found) == 1 and not target.is_total:
                break
            pending = [candidate for candidate in found if not candidate.mass.is_known]
            max_draws = scale * (_MOST_DRAWS if pending or target.is_total else _DRAWS_FOR_SHARES)
            pending = pending or [
                candidate for candidate in target.wanting(found) if candidate.may_be_refined
            ]
            pending = [
                candidate
                for candidate in pending
                if candidate.draws and 2 * len(candidate.draws.points) <= max_draws
            ]
        if not allows_bridge:
            found.sort(key=lambda candidate: -candidate.solution.mode.log_density)
            threshold = found[0].solution.mode.log_density - ROUGH_WINDOW
            found = [
                candidate for candidate in found if candidate.solution.mode.log_density > threshold
            ]
        if np.isfinite([candidate.mass.log_value for candidate in found]).all():
            found.sort(key=lambda candidate: -candidate.mass.log_value)
        solutions = [replace(candidate.solution, mass=candidate.mass) for candidate in found]
        if len(solutions) == 1:
            solutions[0].guide = Guide(solutions[0].guide.points, None)
        return solutions

    def _weigh(self, candidate: _Candidate, prior: Prior) -> None:
        if candidate.draws is None:
            candidate.chain.state.read(candidate.solution.guide.points[0])
            n_tuning = _MASS_MATRIX_DRAWS if candidate.chain.decorrelates else _STRETCH // 2
            walk(candidate.chain, candidate.rng, n_tuning, TUNE, candidate.region)
            candidate.draws = walk(
                candidate.chain, candidate.rng, _FIRST_DRAWS, SAMPLE, candidate.region
            )
        else:
            candidate.draws += walk(
                candidate.chain,
                candidate.rng,
                len(candidate.draws.points),
                SAMPLE,
                candidate.region,
            )
        state = candidate.chain.state.twin()
        candidate.mass = mass_of(
            candidate.draws, candidate.region.atlas, self._groups, state, prior, candidate.rng
        )

    @cached_property
    def _spare(self) -> State:
        return self.state.twin()

    @cached_property
    def _prior(self) -> Prior:
        return Prior(self._model, self.state.auxiliary)

    def _new_chain(self) -> FiniteChain:
        return cast(FiniteChain, chain_for(self._description, self.state.patterns))


def _inside(draws: Walk, region: Region) -> list[Point]:
    """Return the points that are in a region, or all of them if none is."""
    cells = region.atlas.locate(draws.features)[0]
    inside = [
        point for point, cell in zip(draws.points, cells, strict=True) if cell in region.cells
    ]
    return inside or draws.points


def _joined(basins: Sequence[_Basin]) -> list[frozenset[int]]:
    """Return the basins of each solution."""
    links = np.eye(len(basins), dtype=bool)
    lasting = [a for a, basin in enumerate(basins) if basin.escapes.total() < _MOST_ESCAPES]
    for a, b in itertools.combinations(lasting, 2):
        there, back = basins[a].escapes[b] / _STAY, basins[b].escapes[a] / _STAY
        is_quick = there * back * _ROUND_TRIP > there + back
        links[a, b] = is_quick or not basins[a].cloud.is_apart_from(basins[b].cloud, APART)
    # A transient basin may lie between two solutions, and must not join them.
    for a in set(range(len(basins))) - set(lasting):
        links[a, basins[a].escapes.most_common(1)[0][0]] = True
    n_solutions, component = connected_components(links, directed=False)
    return [frozenset(np.flatnonzero(component == n).tolist()) for n in range(n_solutions)]


def total(masses: list[Mass]) -> Mass:
    """Return the sum of several masses."""
    values, errors, lower, upper = np.transpose(masses)
    error = np.sqrt((shares(masses)[0] ** 2 * errors**2).sum())
    value, lower, upper = (float(np.logaddexp.reduce(logs)) for logs in (values, lower, upper))
    return Mass(value, float(error), lower, upper)


def _bounds(mass: Mass) -> tuple[float, float]:
    if mass.is_known:
        return mass.log_value - 2 * mass.error, mass.log_value + 2 * mass.error
    return min(mass.lower, mass.upper) - 2, max(mass.lower, mass.upper) + 2
