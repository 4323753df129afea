"""Gathers the public names. Importing it also registers the step methods with PyMC."""

from bayeslca import cluster, datasets, relabel, simulate
from bayeslca.checks.predictive import check, check_prior
from bayeslca.checks.sensitivity import prior_sensitivity
from bayeslca.comparison.compare import compare_classes
from bayeslca.data.files import read_table
from bayeslca.errors import FitWarning, InputError
from bayeslca.families.mfm import MFM
from bayeslca.models.lca import lca
from bayeslca.models.mixture import mixture
from bayeslca.models.rlca import rlca
from bayeslca.models.rlcm import rlcm
from bayeslca.posterior.classification import class_probabilities, classify
from bayeslca.posterior.effects import prevalence_at
from bayeslca.posterior.outcome import outcome
from bayeslca.posterior.partition import coclustering, partition
from bayeslca.posterior.reported import given_clusters
from bayeslca.posterior.states import state_probabilities
from bayeslca.posterior.summary import summary
from bayeslca.reporting.report import report
from bayeslca.sampling.sample import sample
from bayeslca.saving import load, save
from bayeslca.steps.conjugate import register

__all__ = [
    "MFM",
    "FitWarning",
    "InputError",
    "check",
    "check_prior",
    "class_probabilities",
    "classify",
    "cluster",
    "coclustering",
    "compare_classes",
    "datasets",
    "given_clusters",
    "lca",
    "load",
    "mixture",
    "outcome",
    "partition",
    "prevalence_at",
    "prior_sensitivity",
    "read_table",
    "relabel",
    "report",
    "rlca",
    "rlcm",
    "sample",
    "save",
    "simulate",
    "state_probabilities",
    "summary",
]

register()
