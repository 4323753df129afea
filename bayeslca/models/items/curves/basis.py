"""Polynomials and splines in time, as columns that are orthonormal over the visits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from bayeslca.arrays import Floats


class Basis(NamedTuple):
    """Powers of standardised time, and beyond each knot one more of the ``degree``.

    ``mixing`` turns those into the columns, of which the first is 1. Independent priors on their
    coefficients then say the same of a curve whatever the units and the origin of time.
    """

    degree: int
    knots: tuple[float, ...]
    mixing: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, times: Floats, mass: Floats, degree: int, knots: Sequence[float]) -> "Basis | None":
        """Return the basis that is orthonormal over these times, or None if it is singular."""
        n = degree + 1 + len(knots)
        plain = cls(degree, tuple(knots), tuple(map(tuple, np.eye(n)))).at(times)
        plain *= np.sqrt(mass / mass.sum())[:, None]
        triangle = np.linalg.qr(plain, mode="r")
        if (
            len(triangle) < n
            or (abs(np.diag(triangle)) < 1e-7 * np.linalg.norm(plain, axis=0) + 1e-12).any()
        ):
            return None
        mixing = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
        return cls(degree, tuple(knots), tuple(map(tuple, mixing.tolist())))

    def at(self, times: Any) -> Any:
        """Return the times × columns design, from an array or a tensor."""
        plain = [times**power for power in range(self.degree + 1)]
        plain += [(times > knot) * (times - knot) ** self.degree for knot in self.knots]
        each = zip(plain, np.array(self.mixing), strict=True)
        by_column: Any = sum(term * row[:, None] for term, row in each)  # Long rows are quicker.
        return by_column.T

    def in_user_units(
        self, name: str, centre: float, scale: float, origin: float
    ) -> tuple[list[str], Floats]:
        """Return the names of plain terms in the time since ``origin``, and terms × columns."""
        since = f"({name} {'-' if origin > 0 else '+'} {abs(origin):.12g})" if origin else name
        names = ["Intercept", since, *(f"{since}^{p}" for p in range(2, self.degree + 1))]
        power = f"^{self.degree}" * (self.degree > 1)
        names = names[: self.degree + 1]
        names += [f"({name} - {centre + scale * knot:.6g})+{power}" for knot in self.knots]
        change = np.eye(len(names)) / scale**self.degree
        for p in range(self.degree + 1):
            change[: p + 1, p] = polynomial.polypow([(origin - centre) / scale, 1 / scale], p)
        return names, change @ np.array(self.mixing)
