"""Gather the public names. Importing this module also registers the step methods and the parts."""

from bayeslca import cluster, datasets, relabel, simulate
from bayeslca.comparison.compare import compare_classes
from bayeslca.comparison.sensitivity import prior_sensitivity
from bayeslca.data.files import read_table
from bayeslca.data.survival import Survival
from bayeslca.data.ticks import tick_all
from bayeslca.errors import FitWarning, InputError
from bayeslca.inference.search.evidence import marginal_likelihood
from bayeslca.inference.steps.conjugate import register
from bayeslca.models.builders.lca import lca
from bayeslca.models.builders.lta import lta
from bayeslca.models.builders.mixture import mixture
from bayeslca.models.builders.rlca import rlca
from bayeslca.models.builders.rlcm import rlcm
from bayeslca.models.builders.trajectories import trajectories
from bayeslca.models.items.density.public import Family
from bayeslca.models.membership.mfm.prior import MFM
from bayeslca.reporting.paper import write_tables
from bayeslca.reporting.report import report
from bayeslca.results.checks.predictive import check, check_prior
from bayeslca.results.classification import class_probabilities, classify
from bayeslca.results.effects import prevalence_at
from bayeslca.results.forecast import forecast
from bayeslca.results.outcome import outcome
from bayeslca.results.partition import coclustering, partition
from bayeslca.results.readings.clusters import given_clusters
from bayeslca.results.readings.states import state_probabilities
from bayeslca.results.readings.transitions import paths
from bayeslca.results.risk import risk
from bayeslca.results.saving import load, save
from bayeslca.results.solutions import solutions
from bayeslca.results.summary import summary
from bayeslca.sampling.sample import sample

register()
