"""Covariates: from the user's columns, through formulas, to standardised terms."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Bools, Floats
from bayeslca.data.formulas import design_matrix, formula_columns
from bayeslca.data.items import Item, as_codes, describe_items, encode, is_absent
from bayeslca.data.table import columns
from bayeslca.errors import InputError, listing, plural


@dataclass(frozen=True)
class Covariates:
    """How rows are coded. ``terms`` run over all ``formulas``, and ``owner`` says whose each is.

    The fitted rows' own ``columns``, kept as numbers, restore what a formula learnt from them,
    such as a spline's knots.
    """

    columns: tuple[Item, ...] = ()
    formulas: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    owner: tuple[int, ...] = ()
    centre: tuple[float, ...] = ()
    scale: tuple[float, ...] = ()

    def terms_of(self, formula: str | None) -> tuple[int, ...]:
        """The positions of one formula's terms."""
        return tuple(c for c, f in enumerate(self.owner) if self.formulas[f] == formula)

    def standardised(self, fitted: Floats, new: Floats | None = None) -> Floats:
        """Rows × terms, for the ``fitted`` rows' columns or for ``new`` ones."""
        return np.asarray((self.matrix(fitted, new).to_numpy() - self.centre) / self.scale)

    def matrix(self, fitted: Floats, new: Floats | None = None) -> pd.DataFrame:
        """The terms in the user's units, under (formula number, name) headings."""
        frames = [None if values is None else self._frame(values) for values in (fitted, new)]
        for formula in self.formulas:  # They may come from a file.
            formula_columns(formula, [str(column.name) for column in self.columns], "a formula")
        pieces = {f: design_matrix(formula, *frames) for f, formula in enumerate(self.formulas)}
        matrix = pd.concat(pieces, axis=1)
        for (_, term), n_bad in (~np.isfinite(matrix)).sum().items():
            if n_bad:
                raise InputError(
                    f"The term {term!r} is infinite or undefined in {plural(n_bad, 'row')}. "
                    "Correct the values, or change the formula."
                )
        return matrix

    def _frame(self, values: Floats) -> pd.DataFrame:
        frame = {}
        for column, numbers in zip(self.columns, values.T, strict=True):
            if column.family == "categorical":
                levels = pd.Index(column.levels, dtype=object)
                numbers = pd.Categorical.from_codes(numbers.astype(int), levels)
            elif column.family != "normal" and (numbers == numbers.round()).all():
                numbers = numbers.astype(column.family)
            frame[str(column.name)] = numbers
        return pd.DataFrame(frame)


def incomplete_rows(
    frame: pd.DataFrame, codes: Mapping[Hashable, Any], way_out: str | None
) -> Bools:
    """The rows that lack a covariate. With a ``way_out``, any such row is an error."""
    absent = {
        name: is_absent(values, name, as_codes(codes[name]))
        for name, values in zip(codes, columns(frame, codes, "the formulas"), strict=True)
    }
    rows = np.any([np.zeros(len(frame), bool), *absent.values()], axis=0)
    if rows.any() and way_out:
        counts = ", ".join(f"{name!r} in {int(a.sum()):,}" for name, a in absent.items() if a.any())
        raise InputError(
            f"Covariates are missing in {plural(int(rows.sum()), 'row')}: {counts}. {way_out}"
        )
    return np.asarray(rows)


def describe_covariates(
    frame: pd.DataFrame, codes: Mapping[Hashable, Any], formulas: Sequence[str], counts: Floats
) -> tuple[Covariates, Floats]:
    """Learn the coding from complete rows. Also return their columns as numbers."""
    described = []
    for name, values in zip(codes, columns(frame, codes, "the formulas"), strict=True):
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        kind = _kind(name, values)
        family = "categorical" if kind == "categorical" else "normal"
        if values.nunique() < 2:
            raise InputError(f"The covariate {name!r} is constant. Remove it from the formula.")
        (item,) = describe_items(values.to_frame(name), [name], family, None, True)
        described.append(replace(item, family=kind, missing=as_codes(codes[name])))
    coding = Covariates(tuple(described), tuple(formulas))
    numbers = encode(frame, coding.columns).astype(np.float64)
    matrix = coding.matrix(numbers)
    owner, terms = (tuple(matrix.columns.get_level_values(i).tolist()) for i in (0, 1))
    centre = np.average(matrix, axis=0, weights=counts)
    scale = np.sqrt(np.average((matrix - centre) ** 2, axis=0, weights=counts))
    for f in dict.fromkeys(owner):
        _require_independent(matrix[f][counts > 0], formulas[f])
    fields = {"centre": tuple(centre.tolist()), "scale": tuple(scale.tolist())}
    return replace(coding, terms=terms, owner=owner, **fields), numbers


def _kind(name: Hashable, values: pd.Series) -> str:
    """The type that formulas should see, where "normal" stands for any real number."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "categorical"
    inferred = pd.api.types.infer_dtype(values)
    if inferred == "boolean":
        return "bool"
    if inferred in ("integer", "floating", "mixed-integer-float", "decimal"):
        numbers = values.to_numpy(dtype=float)
        return (
            "int64" if ((numbers == numbers.round()) & (abs(numbers) < 2**31)).all() else "normal"
        )
    if inferred != "string":
        raise InputError(
            f"The covariate {name!r} holds {inferred} values. Convert it to numbers or to text."
        )
    if len(values) >= 8 and values.nunique() > 0.95 * len(values):
        raise InputError(f"The covariate {name!r} differs in nearly every row, like an identifier.")
    return "categorical"


def _require_independent(matrix: pd.DataFrame, formula: str) -> None:
    values = matrix.to_numpy()
    spread = np.ptp(values, axis=0)
    for term in matrix.columns[spread <= 1e-13 * np.abs(values).max(axis=0)]:
        raise InputError(
            f"The term {term!r} of {formula!r} is constant. Remove it, or merge categories."
        )
    centred = (values - values.mean(axis=0)) / values.std(axis=0)
    strengths, directions = np.linalg.eigh(centred.T @ centred / len(values))
    if strengths[0] < 1e-11:
        involved = matrix.columns[np.abs(directions[:, 0]) > 1e-5]
        raise InputError(
            f"The terms {listing(involved)} of {formula!r} are collinear: one follows from the "
            "others. Remove one of them."
        )
