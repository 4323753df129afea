"""Gathers the public names. Importing it also registers the step methods with PyMC."""

from bayeslca import datasets, relabel
from bayeslca.errors import FitWarning, InputError
from bayeslca.models.lca import lca
from bayeslca.posterior.classification import class_probabilities, classify
from bayeslca.posterior.summary import summary
from bayeslca.sampling.sample import sample
from bayeslca.steps.conjugate import register

__all__ = [
    "FitWarning",
    "InputError",
    "class_probabilities",
    "classify",
    "datasets",
    "lca",
    "relabel",
    "sample",
    "summary",
]

register()
