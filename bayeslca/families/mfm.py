"""Class membership with an unknown number of classes: a mixture of finite mixtures."""

import numbers
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayeslca.arrays import Array, Floats, Ints
from bayeslca.data.limits import class_count
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError
from bayeslca.families.base import ALLOCATION, CLASS, Membership, Point, Stated, Tensor, Term
from bayeslca.families.distributions import declare_custom, log_gammas
from bayeslca.families.settings import positive
from bayeslca.kernels.elementary import LOG_FLOOR

N_CLUSTERS = "n_clusters"
N_COMPONENTS = "n_components"
WEIGHT = "class_weight"


@dataclass(frozen=True)
class MFM:
    """An unknown number of classes: a mixture of finite mixtures (Miller and Harrison 2018).

    Pass it as ``n_classes`` to `lca` or `mixture`, or as ``profiles`` to `rlcm`. The number of
    components has a prior of its own, and given that number the prevalences are Dirichlet, with
    the builder's ``prevalence_prior``. The *clusters* are the components that hold some row.

    Parameters
    ----------
    max_classes : int, default 50
        The bound on the number of components. The summary warns if it is reached.
    prior : float or sequence of float, default 0.1
        The parameter p of a geometric prior, under which k components have a probability
        proportional to (1 − p)^k; or the relative probabilities of 1 to ``max_classes``.

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.lca([[0, 0], [0, 1], [1, 1]], bl.MFM(max_classes=3))
    >>> model.coords["latent_class"]
    ('Class 1', 'Class 2', 'Class 3')
    """

    max_classes: int = 50
    _: KW_ONLY
    prior: float | Sequence[float] = 0.1

    def __post_init__(self) -> None:
        class_count(self.max_classes, "max_classes", 2)
        _log_prior(self)


def _log_prior(mfm: MFM) -> Floats:
    shapes = f"a number between 0 and 1, or {mfm.max_classes} weights, one for each number"
    if isinstance(mfm.prior, numbers.Real):
        if not 0 < float(mfm.prior) < 1:
            raise InputError(f"prior must be {shapes}, not {mfm.prior!r}.")
        weights = np.arange(mfm.max_classes) * np.log1p(-float(mfm.prior))
    else:
        weights = np.log(positive(mfm.prior, (mfm.max_classes,), "prior", shapes))
    return np.asarray(special.log_softmax(weights))


def n_slots(n_classes: Any) -> Any:
    """The length of the class dimension."""
    if n_classes is MFM or (isinstance(n_classes, str) and n_classes == "auto"):
        raise InputError("To learn the number of classes, pass n_classes=bl.MFM().")
    return n_classes.max_classes if isinstance(n_classes, MFM) else n_classes


@dataclass(frozen=True)
class UnknownPrevalence(Membership):
    """The first ``n_components`` of a fixed number of slots share the prevalence."""

    kind = "mfm"
    needs_allocation = True

    log_prior: tuple[float, ...]  # of 1, 2, ... components
    concentration: float

    @classmethod
    def of(cls, mfm: MFM, prior: Any, **fields: Any) -> Any:
        """Check the user's ``prevalence_prior``."""
        shapes = "one number when the number of classes is unknown"
        concentration = positive(1.0 if prior is None else prior, (), "prevalence_prior", shapes)
        return cls(tuple(_log_prior(mfm).tolist()), float(concentration), **fields)

    @property
    def n_slots(self) -> int:
        """The bound on the number of components."""
        return len(self.log_prior)

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("prevalence",)

    def declare(self, model: Any, table: Prepared) -> None:
        log_prior, most = np.array(self.log_prior), self.n_slots

        def log_density(k: Tensor) -> Tensor:
            inside = pt.as_tensor(log_prior)[pt.clip(k, 1, most) - 1]
            return pt.where((k >= 1) & (k <= most), inside, -np.inf)

        def draw(rng: np.random.Generator) -> Array:
            return 1 + (log_prior + rng.gumbel(size=most)).argmax()

        # Starting with every slot in use makes any starting allocation possible.
        n_components = declare_custom(N_COMPONENTS, np.array(most), log_density, draw)
        weight = pm.Gamma(WEIGHT, self.concentration, 1.0, shape=len(table.classes), dims=CLASS)
        used = weight * (np.arange(len(table.classes)) < n_components)
        pm.Deterministic("prevalence", used / used.sum(), dims=CLASS)

    def declare_derived(self, model: Any) -> None:
        pm.Deterministic(N_CLUSTERS, occupied(model).sum())

    def probabilities(self, rows: Rows, *parameters: Tensor) -> Tensor:
        return parameters[0]

    def bind(self, rows: Rows) -> Term:
        return GivenPrevalence(rows)

    @property
    def n_parameters(self) -> int:
        return self.n_slots - 1

    def priors(self) -> list[Stated]:
        steps, what = np.diff(self.log_prior), f"the number of components, up to {self.n_slots}"
        if np.ptp(steps) < 1e-9 and steps[0] < -1e-9:
            number = Stated(what, "geometric", (-np.expm1(steps[0]),))
        else:
            number = Stated(what, "categorical", np.exp(self.log_prior))
        return [number, Stated("the prevalences", "Dirichlet", (self.concentration,))]

    def scaled(self, strength: float) -> Self:
        log_prior = tuple(special.log_softmax(strength * np.array(self.log_prior)).tolist())
        return replace(self, log_prior=log_prior, concentration=strength * self.concentration)

    def class_prior(self, position: int) -> Hashable:
        return position  # A draw's unused slots must stay last, so no relabeller may move them.

    def write(self, point: Point, rng: np.random.Generator, log_prevalence: Floats) -> None:
        """Put the components' prevalences into a point, as gamma variables."""
        n_components = len(log_prevalence)
        weight = log_gammas(rng, np.full(len(point[f"{WEIGHT}_log__"]), self.concentration))
        weight[:n_components] = log_prevalence + np.logaddexp.reduce(weight[:n_components])
        point[f"{WEIGHT}_log__"] = np.maximum(weight, LOG_FLOOR)
        point[N_COMPONENTS] = np.array(n_components, point[N_COMPONENTS].dtype)


def occupied(model: Any) -> Tensor:
    """For each class, 1 if some row is allocated to it, or else 0."""
    return pt.zeros(len(model.coords[CLASS]), dtype="int64")[model[ALLOCATION]].set(1)


def draw_n_components(rng: np.random.Generator, terms: Floats, n_clusters: int) -> int:
    """Draw the number of components given a partition, from its ``component_terms``."""
    return 1 + int((terms[n_clusters] + rng.gumbel(size=terms.shape[1])).argmax())


class GivenPrevalence(Term):
    """A draw's prevalences. A row of known class is outside the population that they describe."""

    def __init__(self, rows: Rows) -> None:
        self._outside: Ints = np.flatnonzero(rows.known >= 0)

    def load(self, *parameters: Array) -> None:
        prevalence = parameters[0]
        self._log_p = np.log(prevalence, np.full(len(prevalence), -np.inf), where=prevalence > 0)

    def add_log_weights(self, out: Floats) -> None:
        outside = out[:, self._outside]
        out += self._log_p[:, None]
        out[:, self._outside] = outside
