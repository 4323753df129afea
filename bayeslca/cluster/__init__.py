"""Point estimates: maximum likelihood, and clustering by a criterion or a distance.

Each method takes ``(data, n_classes, ...)``, reads the table as `bayeslca.lca` does, and returns a
result that prints well and has:

``labels``
    Each row's class, on the table's index. ``"Class 1"`` is the largest.
``sizes``
    The number of people in each class.
``classify(data)``
    The classes of new rows.
``outcome(values)``
    A rule that predicts an outcome through the classes, with ``table``, ``predict(data)`` and
    ``predict_proba(data)``.
``warnings``, ``notes``
    Lists of sentences: reasons to doubt the result, and remarks on the data.

See docs/clustering.md for which method to choose.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__all__ = [
    "alternate_kmeans",
    "cross_validate",
    "distances",
    "em",
    "hierarchical",
    "kmeans",
    "kmedoids",
    "kmodes",
    "kmodes_scree",
    "screen",
    "sparse_kmeans",
    "spectral",
    "stability",
]

if _TYPE_CHECKING:
    from bayeslca.cluster._api import *


def __getattr__(name: str) -> object:
    # The steps import ``_starts`` from here, and the methods import the posterior's tables.
    if name not in __all__:
        raise AttributeError(f"module 'bayeslca.cluster' has no attribute {name!r}")
    return getattr(_import_module("bayeslca.cluster._api"), name)


def __dir__() -> list[str]:
    return list(__all__)
