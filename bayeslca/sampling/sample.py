"""Sample a model: start, run, relabel and diagnose."""

import contextlib
import logging
import multiprocessing
import numbers
import os
import platform
import secrets
import sys
from collections.abc import Iterator
from typing import Any

import arviz as az
import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca import __version__
from bayeslca.compat import group, like, to_tree
from bayeslca.errors import InputError, choices, generator, whole_number
from bayeslca.families.base import ALLOCATION, Point
from bayeslca.families.mfm import N_CLUSTERS
from bayeslca.families.restricted import N_STATES
from bayeslca.families.selection import INCLUDED
from bayeslca.fit import EXTENSION, INTERRUPTED, SAMPLER, SEED, VERSIONS, Fit
from bayeslca.models.description import DESCRIPTION, RESPONSES
from bayeslca.models.graphs import old_objects_frozen
from bayeslca.models.provenance import Provenance, examine
from bayeslca.models.symmetry import Symmetry
from bayeslca.posterior.alerts import bound_alerts, sampling_alerts
from bayeslca.posterior.convergence import diagnose
from bayeslca.posterior.overview import label_free_draws
from bayeslca.posterior.summary import reported_draws
from bayeslca.sampling.pointwise import add_log_likelihood
from bayeslca.sampling.relabelling import check_relabelling, relabel_fit
from bayeslca.sampling.starts import chain_starts, em_starts, fit_to_extension
from bayeslca.sampling.trace import DeferredTrace
from bayeslca.steps.conjugate import (
    LatentClassGibbs,
    general_steps,
    require_general_steps,
    unclaimed,
)
from bayeslca.steps.pace import DEFAULT_TUNE

_log = logging.getLogger("bayeslca")

_NUTS_SETTINGS = ("target_accept", "nuts", "nuts_sampler_kwargs", "init")


@old_objects_frozen()
def sample(
    model: pm.Model,
    draws: int = 1000,
    *,
    chains: int = 4,
    relabel: str | None = "auto",
    permute: bool = False,
    sweeps: int | None = None,
    log_likelihood: bool | None = None,
    random_seed: Any = None,
    **passed_to_pymc: Any,
) -> Any:
    """Draw from a model's posterior, relabel the draws and check them.

    Each chain starts from its own best of several short EM runs. A model as built is sampled by
    compiled Gibbs sweeps, and one that you have extended by NUTS and a general allocation step.

    Parameters
    ----------
    model : pymc.Model
        From one of this package's builders, with or without additions.
    draws : int, default 1000
        Draws to keep from each chain. One draw stands for many Gibbs sweeps.
    chains : int, default 4
        The number of chains.
    relabel : str or None, default "auto"
        How to undo label switching. ``"auto"`` applies AVP to the classes that are exchangeable,
        and then orders them by size. None leaves the draws as sampled. The other methods are
        ``"avp"``, ``"ecr"``, ``"ecr_allocations"``, ``"ecr_probabilities"``, ``"kl"``, ``"order"``
        (on prevalence), ``"sjw"``, ``"hpd"`` and ``"data_based"``; see `bayeslca.relabel`.
    permute : bool, default False
        The permutation sampler: give the exchangeable classes random labels in every draw, before
        any relabelling. Fixed weights move with their classes.
    sweeps : int, optional
        Gibbs sweeps for each draw. By default tuning chooses enough for nearly independent draws,
        within a budget.
    log_likelihood : bool, optional
        Whether to store each person's log-likelihood, with the classes summed out, for
        ``arviz.loo``. By default it is stored if it takes at most 1 GB.
    random_seed : int or numpy.random.Generator, optional
        One seed gives one result, on any number of cores. Without one, a seed is chosen and
        recorded as ``idata.posterior.attrs["random_seed"]``.
    **passed_to_pymc
        Further arguments of ``pymc.sample``, such as ``tune``, ``cores`` and ``progressbar``.
        ``nuts_sampler="pymc"`` or ``"nutpie"`` samples a marginalised model by NUTS instead.

    Returns
    -------
    InferenceData or DataTree
        Whichever your version of ArviZ uses. It holds all that `summary` and the other result
        functions need. After Ctrl-C it holds the draws so far, if there are any.

    Examples
    --------
    >>> import bayeslca as bl
    >>> votes = bl.datasets.load("house_votes").drop(columns="party")
    >>> idata = bl.sample(bl.lca(votes, 2), 500, progressbar=False, random_seed=1)
    >>> idata.posterior["prevalence"].shape
    (4, 500, 2)
    """
    provenance = examine(model) if isinstance(model, pm.Model) else None
    if provenance is None:
        raise InputError(
            "bl.sample needs a model from a builder such as bl.lca. For another PyMC model, call "
            "pm.sample and then bl.relabel.avp."
        )
    # PyMC 5's sample_posterior_predictive lists the observed variables twice.
    while len(set(model.observed_RVs)) < len(model.observed_RVs):
        model.observed_RVs.pop()
    draws, chains = whole_number(draws, "draws", 1), whole_number(chains, "chains", 1)
    check_relabelling(relabel, permute, model, provenance)
    options = dict(passed_to_pymc)
    _check_options(model, provenance, options, log_likelihood)
    if sweeps is not None:
        sweeps = whole_number(sweeps, "sweeps", 1)
        if not _uses_gibbs(provenance, options):
            raise InputError("sweeps is a setting of the Gibbs step, which is not used here.")
    check = options.pop("compute_convergence_checks", True)
    kept = options.pop("var_names", None)
    random_seed = secrets.randbits(31) if random_seed is None else random_seed  # To be reported.
    record = _record(provenance, options, random_seed)
    entropy = generator(random_seed).integers(2**63, size=2)  # Spawning would not advance it.
    start_rng, chain_rng, relabel_rng = np.random.default_rng(entropy).spawn(3)
    options.setdefault("cores", _default_cores(provenance, chains, options.get("mp_ctx")))
    symmetry = _plan(model, provenance, options, kept, sweeps, start_rng.spawn(chains))

    with unclaimed(), _interruptible():
        idata = pm.sample(
            draws,
            chains=chains,
            model=model,
            random_seed=chain_rng,
            compute_convergence_checks=False,  # Before relabelling they raise false alarms.
            **options,
        )
    tree = to_tree(idata)
    tree["posterior"].attrs.update(record)
    if (got := tree["posterior"].sizes).get("draw", 0) == 0:
        raise KeyboardInterrupt
    if got["chain"] < chains or got["draw"] < draws:
        tree["posterior"].attrs[INTERRUPTED] = 1
    if DESCRIPTION not in model.named_vars:  # pm.do(prune_vars=True) drops unused data.
        stored = {DESCRIPTION: ("description_byte", provenance.description.pack())}
        tree["constant_data"] = group(tree, "constant_data").assign(stored)
    tree = add_log_likelihood(Fit(tree), log_likelihood)
    tree = relabel_fit(tree, relabel, permute, model, provenance, symmetry, relabel_rng)
    if check and not options.get("quiet"):
        fit = Fit(tree)
        by_class = not (fit.description.mfm or fit.description.restricted)
        watched = reported_draws(fit) if by_class else label_free_draws(fit)
        for alert in (*sampling_alerts(fit, watched, *diagnose(watched)), *bound_alerts(fit)):
            _log.warning(alert)
    if kept is not None:
        needed = {name for part in provenance.description.parts for name in part.parameters}
        needed |= {"prevalence", "state_prevalence", N_CLUSTERS, N_STATES, INCLUDED}
        needed |= {ALLOCATION} if provenance.description.mfm or not provenance.as_built else set()
        posterior = group(tree, "posterior")
        tree["posterior"] = posterior.drop_vars(set(posterior.data_vars) - needed - set(kept))
    return like(tree, idata)


def _check_options(
    model: pm.Model, provenance: Provenance, options: dict[str, Any], log_likelihood: bool | None
) -> None:
    if model.named_vars.get(RESPONSES) not in model.observed_RVs:
        raise InputError(f"This model no longer observes {RESPONSES!r}. Sample it with pm.sample.")
    if options.get("return_inferencedata") is False:
        raise InputError("bl.sample always returns labelled draws. Leave out return_inferencedata.")
    if "log_likelihood" in (options.get("idata_kwargs") or {}):
        raise InputError("Pass log_likelihood= to bl.sample itself, not in idata_kwargs.")
    if log_likelihood and not provenance.rows_as_built:
        raise InputError(
            f"The extension depends on {ALLOCATION!r}, so the classes cannot be summed out of the "
            "pointwise log-likelihood. Leave out log_likelihood=True."
        )
    if log_likelihood and (provenance.rows.group >= 0).any():
        raise InputError("Linked rows have no pointwise log-likelihood. Leave out log_likelihood.")
    if not _uses_gibbs(provenance, options):
        require_general_steps(provenance)
    names = [variable.name for variable in model.unobserved_RVs]
    for name in set(options.get("var_names") or ()) - set(names):
        raise InputError(f"var_names has {name!r}, which the model lacks. {choices(name, names)}")
    if options.get("nuts_sampler") not in (None, "pymc") and model.discrete_value_vars:
        raise InputError("NUTS cannot sample discrete variables. Build with marginalize=True.")
    if _uses_gibbs(provenance, options):
        for name in options.keys() & _NUTS_SETTINGS:
            raise InputError(
                f"{name} is a setting of NUTS, but this model is sampled by Gibbs steps. Leave "
                "it out, or ask for NUTS with nuts_sampler='pymc'."
            )


def _uses_gibbs(provenance: Provenance, options: dict[str, Any]) -> bool:
    return provenance.as_built and not options.get("nuts_sampler") and not options.get("step")


def _plan(
    model: pm.Model,
    provenance: Provenance,
    options: dict[str, Any],
    kept: list[str] | None,
    sweeps: int | None,
    rngs: list[np.random.Generator],
) -> Symmetry | None:
    """Put the steps and starting points into ``options``. Return an extended model's symmetry."""
    if _uses_gibbs(provenance, options):
        own_start = bool(options.get("initvals")) or any(
            value is not None for value in model.rvs_to_initial_values.values()
        )
        options["step"] = LatentClassGibbs(model, provenance, not own_start, sweeps)
        options.setdefault("tune", DEFAULT_TUNE)
        if not provenance.added and not options.keys() & {"trace", "callback"}:
            rows = provenance.rows
            n_cells = len(rows) if rows.covariates.size else rows.values.shape[1]
            if provenance.description.selection:
                n_cells += rows.values.shape[1] * len(provenance.description.classes)
            if N_CLUSTERS in model.named_vars:
                n_cells += len(provenance.description.classes) ** 2
            dropped = kept is not None and ALLOCATION not in kept
            options["trace"] = DeferredTrace.of(model, not dropped, n_cells)
        return None

    default = model.initial_point(random_seed=0)
    given = options.get("step") or []
    given = list(given) if isinstance(given, list | tuple) else [given]
    free = [value for value in model.value_vars if all(value not in s.vars for s in given)]
    steps = general_steps(model, free, default, options.get("compile_kwargs"))
    symmetry = steps[0].symmetry
    if options.get("nuts_sampler") not in (None, "pymc"):
        return symmetry  # Other NUTS libraries run alone, from their own starts.
    options["step"] = steps + given
    if provenance.description.restricted:
        starts = chain_starts(provenance, default, rngs)
        starts = [s if symmetry.log_density(default | s) > -np.inf else {} for s in starts]
    else:
        pairs = zip(em_starts(model, provenance, rngs), rngs, strict=True)
        starts = [fit_to_extension(start, default, symmetry, rng) for start, rng in pairs]
    _use_starts(options, starts)
    return symmetry


def _use_starts(options: dict[str, Any], starts: list[Point]) -> None:
    """The user's ``initvals`` take precedence, variable by variable."""
    given = options.get("initvals") or {}
    each = [given] * len(starts) if isinstance(given, dict) else given
    if len(each) != len(starts):
        raise InputError(f"initvals has {len(each)} entries for {len(starts)} chains.")
    # Some transforms cannot undo a bare array.
    starts = [{name: pt.as_tensor(value) for name, value in start.items()} for start in starts]
    # PyMC reads each dictionary in order, and the last value for a variable stands.
    options["initvals"] = [start | (own or {}) for start, own in zip(starts, each, strict=True)]


def _record(provenance: Provenance, options: dict[str, Any], seed: Any) -> dict[str, str]:
    """How the draws were made, for later results and for a report's methods."""
    touched = (
        "none" if provenance.as_built else "parameters" if provenance.rows_as_built else "rows"
    )
    sampler = "Gibbs" if _uses_gibbs(provenance, options) else options.get("nuts_sampler")
    versions = {"bayeslca": __version__, "PyMC": pm.__version__, "ArviZ": az.__version__}
    versions |= {"Numba": numba.__version__, "NumPy": np.__version__}
    versions["Python"] = platform.python_version()
    return {
        EXTENSION: touched,
        SAMPLER: sampler or "general",
        VERSIONS: ", ".join(f"{name} {version}" for name, version in versions.items()),
        **({SEED: str(seed)} if isinstance(seed, numbers.Integral) else {}),
    }


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """PyMC keeps the draws made before Ctrl-C, and fails obscurely if there are none."""
    try:
        yield
    except ValueError as error:
        if "Not enough samples" not in str(error):
            raise
        raise KeyboardInterrupt from None


def uninterrupted(idata: Any) -> Any:
    """A fit that is one step of a longer job, which Ctrl-C should stop as a whole."""
    if INTERRUPTED in idata.posterior.attrs:
        raise KeyboardInterrupt
    return idata


def _default_cores(provenance: Provenance, chains: int, context: Any) -> int:
    """Every available core, unless starting processes would take longer than the sampling."""
    if multiprocessing.current_process().daemon:  # Such a process may not have children.
        return 1
    forks = sys.platform == "linux" and sys.version_info < (3, 14)
    if context is None and not forks and provenance.as_built and provenance.rows.values.size < 1e5:
        return 1
    with contextlib.suppress(AttributeError):
        return min(chains, len(os.sched_getaffinity(0)))
    return min(chains, os.cpu_count() or 1)
