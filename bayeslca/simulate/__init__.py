"""Data with known answers, for trying a method or planning a study."""

from bayeslca.simulate._designs import lca, rlcm

__all__ = ["lca", "rlcm"]
