"""Bayesian latent class analysis on PyMC.

Build a model, sample it, read the result::

    import bayeslca as bl

    model = bl.lca(survey, n_classes=3)
    idata = bl.sample(model, random_seed=1)
    bl.summary(idata)

The names in ``__all__`` are the public interface. Every other module may change.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "MFM", "Family", "FitWarning", "InputError", "LatentClasses", "Survival", "check",
    "check_prior", "class_probabilities", "classify", "cluster", "coclustering", "compare_classes",
    "datasets", "forecast", "given_clusters", "lca", "load", "lta", "marginal_likelihood",
    "mixture", "outcome", "partition", "paths", "plots", "prevalence_at", "prior_sensitivity",
    "read_table", "relabel", "report", "risk", "rlca", "rlcm", "sample", "save", "simulate",
    "solutions", "state_probabilities", "summary", "tick_all", "trajectories", "write_tables",
]  # fmt: skip

if _TYPE_CHECKING:
    from bayeslca import plots
    from bayeslca._api import *
    from bayeslca.estimator import LatentClasses


def __getattr__(name: str) -> object:
    # PyMC takes seconds to import, and ``bayeslca --help`` must not wait for it.
    if name not in __all__:
        raise AttributeError(f"module 'bayeslca' has no attribute {name!r}")
    if name in ("cluster", "datasets", "plots", "relabel", "simulate"):
        return _import_module(f"bayeslca.{name}")
    module = "estimator" if name == "LatentClasses" else "_api"  # Only it needs scikit-learn.
    return getattr(_import_module(f"bayeslca.{module}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
