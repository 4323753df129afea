"""Undo label switching in the draws of any mixture model.

Each relabeller takes an ``InferenceData`` or ``DataTree`` and returns a new one of the same type.
For a bayeslca fit it needs nothing else; for another model, name the class dimension and the
allocations or class probabilities. See docs/relabelling.md for which method to choose.
"""

from bayeslca.relabel._avp import avp

__all__ = ["avp"]
