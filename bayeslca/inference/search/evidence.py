"""The marginal likelihood: the sum of all solutions' masses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeslca.arguments import generator
from bayeslca.core.fit import Fit
from bayeslca.core.parts.sampler import finite_parts
from bayeslca.errors import InputError
from bayeslca.executors import cores
from bayeslca.inference.finite import FiniteChain, chain_for
from bayeslca.inference.search.bridge import MOST_ERROR
from bayeslca.inference.search.search import MOST_PARAMETERS, Search, total
from bayeslca.models.build import build
from bayeslca.models.provenance import examine


@dataclass(frozen=True, repr=False)
class MarginalLikelihood:
    """The result of `marginal_likelihood`, whose docstring lists the attributes."""

    log_value: float
    standard_error: float

    def __repr__(self) -> str:
        return f"Log marginal likelihood: {self.log_value:,.2f} ± {self.standard_error:.2f}"


def marginal_likelihood(idata: Any, *, random_seed: Any = 0) -> MarginalLikelihood:
    """Estimate the probability of the data under a model, with its parameters integrated out.

    It covers all solutions and all labellings, whichever the draws describe, and it runs chains
    of its own for that. Its value depends on the priors, however many the rows.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`, for a model as it was built and with a fixed number of classes.
    random_seed : int or numpy.random.Generator, default 0
        For the search and its chains.

    Returns
    -------
    MarginalLikelihood
        ``log_value``
            The natural log. The difference between two models of the same rows and items is the
            log of their Bayes factor.
        ``standard_error``
            Its Monte Carlo error.

    Raises
    ------
    InputError
        If the model is of a kind that has none here, or the estimate would be unreliable.

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.lca([[0], [1], [1]], 1, item_prior=1)
    >>> result = bl.marginal_likelihood(bl.sample(model, 50, progressbar=False))
    >>> round(result.log_value, 1)  # log(1 / 12)
    -2.5
    """
    return estimate(Fit(idata), random_seed, cores())


def estimate(fit: Fit, random_seed: Any, n_threads: int) -> MarginalLikelihood:
    """Compute `marginal_likelihood` for a fit, on ``n_threads`` threads."""
    description, rng = fit.description, generator(random_seed)
    if fit.extension != "none":
        raise InputError(
            "This model was extended, or sampled outside bl.sample, so its draws do not hold its "
            "whole density. Use a model without the extension, or compare by arviz.loo."
        )
    if description.design:
        raise InputError(
            "The marginal likelihood has no meaning under a survey design, whose pseudo-likelihood "
            "is no probability of the data. Use the criteria that bl.compare_classes adjusts."
        )
    if not len(fit.table.links()) and (parts := finite_parts(description.membership, description)):
        description = replace(description, parts=tuple(parts))
    if not (
        isinstance(chain := chain_for(description, fit.table), FiniteChain)
        and chain.state.allows_bridge
    ):
        raise InputError(
            "The marginal likelihood needs a fixed number of classes, independent rows, and no "
            "Q-matrix, sets or invariance that are learnt, no group classes, and some item that "
            "all groups and waves share. Compare such models by arviz.loo."
        )
    if description.n_parameters > MOST_PARAMETERS:
        raise InputError(
            f"The marginal likelihood cannot be estimated well with {description.n_parameters:,} "
            f"parameters; the most is {MOST_PARAMETERS:,}. Compare by LOO or BIC."
        )
    model = build(description.title, fit.prepared, description.parts, True)
    provenance = examine(model)
    assert provenance is not None
    search = Search(model, provenance, chain, rng, n_threads)
    ends = np.arange(fit.shape[1] - 1, fit.n_draws, fit.shape[1])[:4]
    search.visit(search.points_of(fit, ends))
    # An error that is small beside what one more class costs.
    found = search.solutions_with_masses(0.02 + description.n_parameters / 2500)
    masses = [solution.mass for solution in found if solution.mass and solution.mass.is_known]
    if len(masses) < len(found):
        raise InputError(
            f"The marginal likelihood cannot be estimated to within {MOST_ERROR} in its log: the "
            "posterior is too far from Normal, or its chains mix too slowly. Fit fewer classes, "
            "use stronger priors, or compare by LOO or BIC."
        )
    return MarginalLikelihood(*total(masses)[:2])
