"""Undo label switching in the draws of any mixture model.

Each relabeller takes an ``InferenceData`` or ``DataTree`` and returns a new one of the same type.
For a bayeslca fit it needs nothing else; for another model, name the class dimension and the
allocations or class probabilities. See docs/relabelling.md for which method to choose.
"""

from bayeslca.relabel._arrange import align, rename, reorder
from bayeslca.relabel._avp import avp
from bayeslca.relabel._certainty import certainty
from bayeslca.relabel._data_based import data_based
from bayeslca.relabel._ecr import ecr
from bayeslca.relabel._hpd import hpd
from bayeslca.relabel._kl import kl
from bayeslca.relabel._order import order
from bayeslca.relabel._sjw import sjw

__all__ = [
    "align", "avp", "certainty", "data_based", "ecr", "hpd", "kl", "order", "rename", "reorder",
    "sjw",
]  # fmt: skip
