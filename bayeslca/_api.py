"""Gathers the public names. Importing it also registers the step methods with PyMC."""

from bayeslca import cluster, datasets, relabel
from bayeslca.comparison.compare import compare_classes
from bayeslca.errors import FitWarning, InputError
from bayeslca.models.lca import lca
from bayeslca.models.mixture import mixture
from bayeslca.models.rlca import rlca
from bayeslca.posterior.classification import class_probabilities, classify
from bayeslca.posterior.effects import prevalence_at
from bayeslca.posterior.outcome import outcome
from bayeslca.posterior.summary import summary
from bayeslca.sampling.sample import sample
from bayeslca.steps.conjugate import register

__all__ = [
    "FitWarning",
    "InputError",
    "class_probabilities",
    "classify",
    "cluster",
    "compare_classes",
    "datasets",
    "lca",
    "mixture",
    "outcome",
    "prevalence_at",
    "relabel",
    "rlca",
    "sample",
    "summary",
]

register()
