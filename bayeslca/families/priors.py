"""Checks for prior arguments."""

from typing import Any

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.errors import InputError


def positive(value: Any, shape: tuple[int, ...], argument: str, shapes: str) -> Floats:
    """Broadcast positive numbers to ``shape``. ``shapes`` says in words what is accepted."""
    try:
        numbers = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be {shapes}, not {value!r}.") from None
    if not (np.isfinite(numbers) & (numbers > 0)).all():
        raise InputError(f"{argument} must be positive and finite, not {value!r}.")
    return numbers.copy()
