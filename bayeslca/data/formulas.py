"""Formulas: which columns they use, and that they do nothing but compute with them.

formulaic evaluates parts of a formula as Python. A fit stores its formulas to code new rows, and
opening someone's fit must not run their code. So a formula may use only columns, literals,
operators and the functions listed here.
"""

import ast
import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import DataMismatchWarning, FormulaicError

from bayeslca.errors import InputError, choices

_FUNCTIONS = {
    *("C", "I", "Q", "bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize"),
    *("log", "log2", "log10", "exp", "exp2", "exp10"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
    *(f"np.{name}" for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "square")),
    *(f"np.{name}" for name in ("abs", "sin", "cos", "minimum", "maximum", "clip", "where")),
}
_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_SYNTAX = (
    *(ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.expr_context),
)


def formula_columns(formula: Any, available: Collection[str], argument: str) -> list[str]:
    """Check a formula, and list the columns that it uses."""
    if not isinstance(formula, str):
        raise InputError(f"{argument} must be text such as 'age + C(sex)', not {formula!r}.")
    try:
        terms = _parsed(formula)
        factors = [factor for term in terms for factor in term.factors]
    except (FormulaicError, SyntaxError, AttributeError, TypeError):
        raise InputError(
            f"{argument}={formula!r} cannot be read. Write the right-hand side only, such as "
            "'age + C(sex)', with backticks around a name that has spaces: '`age at onset`'."
        ) from None
    if "1" not in map(str, terms):
        raise InputError(f"{argument} must keep the intercept. Remove the '0 +' or '- 1'.")
    names: list[str] = []
    for factor in factors:
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += _names_in_code(factor.expr, available, argument)
    for name in names:
        if name not in available:
            raise InputError(
                f"The data has no column {name!r}, named in {argument}. {choices(name, available)}"
            )
    return list(dict.fromkeys(names))


def design_matrix(formula: str, fitted: pd.DataFrame, new: pd.DataFrame | None) -> pd.DataFrame:
    """A checked formula's terms, without the intercept, coded as the ``fitted`` rows decide."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = _parsed(formula).get_model_matrix(fitted, context={}, na_action="ignore")
            if new is not None:
                matrix = matrix.model_spec.get_model_matrix(new, context={})
    except DataMismatchWarning as problem:
        found = re.search(r"\{.*\}", str(problem))
        raise InputError(
            f"The new rows have a category that the fit never saw, in {formula!r}: "
            f"{found[0] if found else problem}. Recode it, or leave those rows out."
        ) from None
    except (FormulaicError, ValueError, TypeError) as problem:
        cause = " ".join(str(problem).split())
        raise InputError(f"The formula {formula!r} cannot be computed: {cause}") from None
    return pd.DataFrame(matrix).iloc[:, 1:].astype(float)


def _parsed(formula: str) -> Any:
    parsed = Formula(formula.strip().removeprefix("~").strip() or "1")
    if not all(hasattr(term, "factors") for term in parsed) or hasattr(parsed, "rhs"):
        raise TypeError
    return parsed


def _names_in_code(code: str, available: Collection[str], argument: str) -> list[str]:
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        quoted[name := f"_quoted_{len(quoted)}"] = match[0][1:-1]
        return name

    def names(node: ast.AST) -> list[str]:
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
            inside = [*node.args, *node.keywords]
            if ast.unparse(node.func) == "Q" and inside and isinstance(inside[0], ast.Constant):
                return [str(inside[0].value), *(n for other in inside[1:] for n in names(other))]
            return [name for child in inside for name in names(child)]
        if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) not in available:
            if ast.unparse(node) in _FUNCTIONS:
                return []
        if isinstance(node, ast.Name):
            return [quoted.get(node.id, node.id)]
        if isinstance(node, _SYNTAX):
            return [name for child in ast.iter_child_nodes(node) for name in names(child)]
        raise InputError(refusal)

    refusal = (
        f"{argument} has {code!r}, which uses more than arithmetic and the functions in "
        "docs/covariates.md. Compute it as a column first."
    )
    # Backticks that are escaped or inside text could make formulaic read other code than we do.
    in_text = any("`" in piece for piece in _QUOTED.findall(code) if not piece.startswith("`"))
    if in_text or ("`" in code and "\\" in code):
        raise InputError(refusal)
    try:
        tree = ast.parse(_QUOTED.sub(stand_in, code), mode="eval")
    except SyntaxError:
        raise InputError(refusal) from None
    return names(tree.body)
