"""The choice of the solution to sample, and of a second run if the chains have not converged."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from scipy import ndimage

from bayeslca.arrays import Floats
from bayeslca.core.chain import Chain, PilotedChain
from bayeslca.core.convergence import ConcatenatedDraws
from bayeslca.core.fit import INTERRUPTED, LOST_CLASSES, SOLUTIONS, SWEEPS, Fit
from bayeslca.errors import InputError, plural
from bayeslca.inference.finite import FiniteChain
from bayeslca.inference.interrupts import interruptible
from bayeslca.inference.search.base import Finder
from bayeslca.inference.search.pilot_runs import PilotRuns
from bayeslca.inference.search.search import Search
from bayeslca.models.provenance import Provenance
from bayeslca.results.alerts import LEAST_ESS, MOST_R_HAT, worst
from bayeslca.results.solutions import Record
from bayeslca.sampling.chains import Job, has_user_start
from bayeslca.sampling.listing import listed
from bayeslca.sampling.maximum import lost_classes

_FEWEST_DRAWS = 4000  # With fewer, even independent draws may miss the targets by chance.
_SWEEP_FACTORS = (2, 6)  # the least and the greatest factor by which a second run has more sweeps
_SMOOTHING_WINDOW = 25  # draws
_TARGET_ESS = 2000  # effective draws, at which a hundred R-hats are all under 1.01


class Attempts:
    """The plan for the first run of a model's chains, and for at most one more.

    The ``solution`` is a number, or a fit of the same rows under other priors to be followed.
    """

    def __init__(
        self,
        model: pm.Model,
        provenance: Provenance,
        chain: Chain | None,
        job: Job,
        solution: int | Fit,
        n_threads: int,
    ) -> None:
        self.job, self._wanted, self._sweep_factor = job, solution, 1
        self._search: Finder | None = None
        self._is_free = chain is not None and not has_user_start(model, job.options)
        with interruptible():
            rng = job.generators()[3]
            if self._is_free and isinstance(chain, FiniteChain):
                self._search = Search(model, provenance, chain, rng, n_threads)
            elif self._is_free and isinstance(chain, PilotedChain):
                self._search = PilotRuns(provenance, rng, n_threads)
            if self._search:
                self._choose(self._search)
        if self._search is None and isinstance(solution, int) and solution > 1:
            raise InputError(
                "solution needs a search, which is made only for a model as it was built, with a "
                "fixed number of classes or states and no initvals. Leave it out.",
                argument="solution",
            )

    def _choose(self, search: Finder) -> None:
        if isinstance(self._wanted, int):
            self._found, self._solution = search.solutions(), self._wanted
        else:
            (point,) = search.points_of(self._wanted, np.array([self._wanted.n_draws - 1]))
            search.visit([point])
            self._found = search.solutions()
            regions = [solution.guide.region for solution in self._found]
            self._solution = 1 + int(
                np.argmax([bool(r and search.holds(r, point)) for r in regions])
            )
        if self._solution > len(self._found):
            raise InputError(
                f"There is no solution {self._solution}: the search found "
                f"{plural(len(self._found), 'solution')} with a probability that matters. "
                "bl.solutions lists them, for a fit without this argument."
            )
        self.job = replace(self.job, guide=self._found[self._solution - 1].guide)

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes in which the fit records the search."""
        if not (search := self._search):
            return {}
        facts = (self._solution, search.method, search.n_starts, search.n_modes, self._sweep_factor)
        record = Record(listed(self._found, search.state), *facts, search.n_at_highest)
        return {SOLUTIONS: record.pack()}

    def against_maximum(self, fit: Fit) -> dict[str, Any]:
        """Return attributes that record any classes of maximum likelihood that solution 1 lacks."""
        if not isinstance(self._search, Search) or self._wanted != 1:
            return {}
        modes = [solution.mode for solution in self._found]
        with interruptible():
            lost = lost_classes(fit, self._search.state, modes, self.job.generators()[3])
        return {LOST_CLASSES: lost.pack()} if lost else {}

    @property
    def may_repeat(self) -> bool:
        """Whether a run that has not converged would be made again."""
        job = self.job
        is_thinned = job.sweeps is None and not job.options.keys() & {"callback", "trace"}
        return self._is_free and is_thinned and job.draws * len(job.chains) >= _FEWEST_DRAWS

    def repeats(self, fit: Fit, watched: ConcatenatedDraws, ess: Floats, r_hat: Floats) -> bool:
        """Return whether to run again; if so, give `job` more sweeps and any new solution."""
        min_ess, max_r_hat = worst(ess, r_hat)
        if (
            not (max_r_hat > MOST_R_HAT or min_ess < LEAST_ESS)
            or INTERRUPTED in fit.posterior.attrs
        ):
            return False
        is_new = self._finds_new_solution(fit, watched.one(int(np.nanargmin(ess)))[:8])
        # Chains in different solutions say nothing of how fast they mix within one.
        factor = 0 if is_new else np.ceil(_TARGET_ESS / min_ess)
        self._sweep_factor = int(np.clip(factor, *_SWEEP_FACTORS))
        sweeps = self._sweep_factor * int(np.median(fit.stats[SWEEPS].max("draw")))
        self.job = replace(self.job, sweeps=sweeps)
        return True

    def _finds_new_solution(self, fit: Fit, slowest: Floats) -> bool:
        """Search from the slowest parameter's extremes, and return whether a solution was added.

        Its longest excursions are where the search has not been.
        """
        if not (search := self._search):
            return False
        trend, n_found = (
            ndimage.uniform_filter1d(slowest, _SMOOTHING_WINDOW, axis=1),
            len(self._found),
        )
        ends = np.array([trend.argmin(axis=1), trend.argmax(axis=1)])
        chosen = (ends + fit.shape[1] * np.arange(len(trend))).ravel()
        if search.visit(search.points_of(fit, chosen)):
            self._choose(search)
        return len(self._found) > n_found
