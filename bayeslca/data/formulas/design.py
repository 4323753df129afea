"""A formula's terms as numbers."""

import ast
import itertools
import math
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from bayeslca.data.formulas import expressions
from bayeslca.data.formulas.reading import read, shown
from bayeslca.data.limits import MOST_DESIGN_CELLS, MOST_DESIGN_COLUMNS, MOST_LEVELS, at_most
from bayeslca.errors import InputError

_FIRST_CUBIC = re.compile(r"(^|:)c[rsc]\([^:]*\)\[1\]")
_MOST_CROSSED = 8  # categories in one term, beyond which formulaic takes minutes
_FEWER = "Use fewer terms or interactions, or group the categories."


def design_matrix(
    formula: str, fitted: pd.DataFrame, new: pd.DataFrame | None, as_release_1: bool = False
) -> pd.DataFrame:
    """A formula's terms, without the intercept, coded as the ``fitted`` rows decide."""
    terms, column_of, _ = read(formula, fitted.columns, "a formula", as_release_1)
    context = expressions.context(as_release_1)

    def variables(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: frame[column] for name, column in column_of.items()})

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            table = variables(fitted)
            if not as_release_1:
                _require_within_limits(terms, table, column_of)
            terms = _with_own_states(terms, context)
            matrix = terms.get_model_matrix(table, context=context, na_action="ignore")
            if new is not None:
                matrix = matrix.model_spec.get_model_matrix(variables(new), context=context)
    except InputError:
        raise
    except DataMismatchWarning as problem:
        found = re.sub(r"np\.\w+\((.*?)\)", r"\1", "".join(re.findall(r"\{.*\}", str(problem))))
        raise InputError(
            f"Some rows have a category that the fit never saw, or that {formula!r} does not "
            f"list: {found}. Recode it, or leave those rows out."
        ) from None
    except (
        FormulaicError,
        ValueError,
        TypeError,
        ArithmeticError,
        LookupError,
        NameError,
    ) as problem:
        cause = shown(" ".join(str(problem).split()), column_of)
        if "bound" in cause:
            cause = "a value is outside a spline's fitted range. Fit with extrapolation='clip'."
        raise InputError(f"The formula {formula!r} cannot be computed: {cause}") from None
    matrix = pd.DataFrame(matrix).iloc[:, 1:].astype(float)
    return matrix.rename(columns=lambda name: shown(name, column_of))


def _with_own_states(terms: Any, context: dict[str, Any]) -> Any:
    """The same terms after `expressions.with_own_states`, whose names join the ``context``."""
    changed: dict[str, Any] = {}
    for factor in (own for term in terms for own in term.factors):
        if factor.eval_method.value == "python":
            code, others = expressions.with_own_states(factor.expr)
            changed |= {factor.expr: Factor(code, eval_method="python")} if others else {}
            context |= others
    if not changed:
        return terms
    return Formula([Term([changed.get(own.expr, own) for own in term.factors]) for term in terms])


def _require_within_limits(terms: Any, table: pd.DataFrame, column_of: dict[str, str]) -> None:
    """Count the columns before any is made."""
    levels, widths = {}, {}
    for factor in {own.expr: own for term in terms for own in term.factors}.values():
        if factor.eval_method.value == "literal":
            continue
        is_name, name = factor.eval_method.value == "lookup", shown(factor.expr, column_of)
        node = ast.Name(factor.expr) if is_name else ast.parse(factor.expr, mode="eval").body
        widths[factor.expr] = expressions.spline_width(node)
        _require_size(widths[factor.expr], len(table))
        if n_levels := _n_levels(node, table):
            way_out = "Group them, or leave out C() if these are measurements."
            at_most(n_levels, MOST_LEVELS, f"levels in {name!r}", way_out)
            levels[factor.expr] = n_levels
    spans: dict[frozenset[str], int] = {}
    for term in terms:
        names = [own.expr for own in term.factors if own.expr in widths]
        crossed, numeric = [n for n in names if n in levels], [n for n in names if n not in levels]
        at_most(len(crossed), _MOST_CROSSED, "categorical columns in one interaction", _FEWER)
        # A term brings whichever of its margins the earlier terms lack.
        for size in range(len(crossed) + 1):
            for some in itertools.combinations(crossed, size):
                each = [*(levels[n] - 1 for n in some), *(widths[n] for n in numeric)]
                spans[frozenset((*some, *numeric))] = math.prod(each)
    _require_size(sum(spans.values()) - 1, len(table))


def _require_size(n_columns: int, n_rows: int) -> None:
    at_most(n_columns, MOST_DESIGN_COLUMNS, "columns made by a formula", _FEWER)
    at_most(
        n_columns * n_rows, MOST_DESIGN_CELLS, "values made by a formula (rows × columns)", _FEWER
    )


def _n_levels(node: Any, table: pd.DataFrame) -> int:
    """How many categories a factor has, or 0 if it is numbers."""
    function = ast.unparse(node.func) if isinstance(node, ast.Call) and node.args else None
    if function == "C":
        listed = [len(own.value.elts) for own in node.keywords if isinstance(own.value, ast.List)]
        inner = expressions.value_of(node.args[0], dict(table.items()))
        return max([pd.Series(getattr(inner, "__wrapped__", inner)).nunique(), *listed])
    if function == "I":
        return _n_levels(node.args[0], table)
    own = table[node.id].dtype if isinstance(node, ast.Name) and node.id in table else None
    return len(own.categories) if isinstance(own, pd.CategoricalDtype) else 0


def spare_columns(matrix: pd.DataFrame) -> list[str]:
    """A cubic spline's columns add up to one, so its first may follow from the other terms."""
    doubtful = [name for name in matrix if _FIRST_CUBIC.search(name) and "constraints" not in name]
    if not doubtful or not matrix.columns.is_unique:
        return []
    values = matrix - matrix.mean()
    values /= np.maximum(np.linalg.norm(values, axis=0), 1e-300)
    basis, spare = np.linalg.qr(values.drop(columns=doubtful).to_numpy())[0], []
    for name in doubtful:
        rest = values[name].to_numpy() - basis @ (basis.T @ values[name].to_numpy())
        if (size := np.linalg.norm(rest)) < 1e-7:
            spare.append(name)
        else:
            basis = np.column_stack([basis, rest / size])
    return spare
