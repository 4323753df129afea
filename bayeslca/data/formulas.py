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
    *("C", "I", "bs", "cr", "cs", "cc", "poly", "center", "scale", "standardize"),
    *("log", "log2", "log10", "exp", "exp2", "exp10"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
    *(f"np.{name}" for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "square")),
    *(f"np.{name}" for name in ("abs", "sin", "cos", "minimum", "maximum", "clip")),
}
_QUOTED = re.compile(r'''`([^`]+)`|\bQ\(\s*(['"])(.+?)\2\s*\)|'[^']*'|"[^"]*"''')
_FIRST_CUBIC = re.compile(r"(^|:)c[rsc]\([^:]*\)\[1\]")
_SYNTAX = (
    *(ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.expr_context),
)


def formula_columns(formula: Any, available: Collection[str], argument: str) -> list[str]:
    """Check a formula, and list the columns that it uses."""
    return list(dict.fromkeys(_read(formula, available, argument)[1].values()))


def design_matrix(formula: str, fitted: pd.DataFrame, new: pd.DataFrame | None) -> pd.DataFrame:
    """A formula's terms, without the intercept, coded as the ``fitted`` rows decide."""
    terms, column_of = _read(formula, fitted.columns, "a formula")

    def variables(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: frame[column] for name, column in column_of.items()})

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = terms.get_model_matrix(variables(fitted), context={}, na_action="ignore")
            if new is not None:
                matrix = matrix.model_spec.get_model_matrix(variables(new), context={})
    except DataMismatchWarning as problem:
        found = re.sub(r"np\.\w+\((.*?)\)", r"\1", "".join(re.findall(r"\{.*\}", str(problem))))
        raise InputError(
            f"Some rows have a category that the fit never saw, or that {formula!r} does not "
            f"list: {found}. Recode it, or leave those rows out."
        ) from None
    except (FormulaicError, ValueError, TypeError) as problem:
        cause = " ".join(str(problem).split())
        if "bound" in cause:
            cause = "a value is outside a spline's fitted range. Fit with extrapolation='clip'."
        raise InputError(f"The formula {formula!r} cannot be computed: {cause}") from None
    matrix = pd.DataFrame(matrix).iloc[:, 1:].astype(float)
    # A cubic spline's columns add up to the intercept, so one of them has to go.
    spare = [name for name in matrix if _FIRST_CUBIC.search(name) and "constraints" not in name]
    return matrix.drop(columns=spare).rename(columns=lambda name: _shown(name, column_of))


def _read(formula: Any, available: Collection[str], argument: str) -> tuple[Any, dict[str, str]]:
    """The checked terms, and the column behind each of their variables.

    Quoted names get plain stand-ins here. formulaic's own confuse `CD4 +` with `CD4 -`.
    """
    if not isinstance(formula, str):
        raise InputError(f"{argument} must be text such as 'age + C(sex)', not {formula!r}.")
    stand_ins: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        name = match[1] or match[3]
        return stand_ins.setdefault(name, f"_quoted_{len(stand_ins)}_") if name else match[0]

    text = _QUOTED.sub(stand_in, formula).strip().removeprefix("~").strip() or "1"
    try:
        terms = Formula(text)
        factors = [factor for term in terms for factor in term.factors]
    except (FormulaicError, SyntaxError, AttributeError, TypeError):
        factors = None
    if factors is None or "`" in text:
        raise InputError(
            f"{argument}={formula!r} cannot be read. Write the right-hand side only, such as "
            "'age + C(sex)', with backticks around a name that has spaces: '`age at onset`'."
        )
    if "1" not in map(str, terms):
        raise InputError(f"{argument} must keep the intercept. Remove the '0 +' or '- 1'.")
    names: list[str] = []
    for factor in factors:
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += _names_in(ast.parse(factor.expr, mode="eval").body, available, argument)
    quoted = {name: column for column, name in stand_ins.items()}
    column_of = {name: quoted.get(name, name) for name in names}
    for name, column in column_of.items():
        if column not in available:
            raise InputError(
                f"The data has no column {column!r}, named in {argument}. "
                f"{choices(column, available)}"
            )
        if column == "Intercept":
            raise InputError("A covariate cannot be called 'Intercept'. Rename the column.")
        if re.search(rf"(?<![\w.]){re.escape(name)}\(", text):
            raise InputError(f"{name!r} is a function in {argument}. Write the column as `{name}`.")
    return terms, column_of


def _names_in(node: ast.AST, available: Collection[str], argument: str) -> list[str]:
    code = ast.unparse(node)
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
        children: list[ast.AST] = [*node.args, *node.keywords]
    elif (
        isinstance(node, ast.Name | ast.Attribute) and code in _FUNCTIONS and code not in available
    ):
        return []
    elif isinstance(node, ast.Name):
        return [node.id]
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        raise InputError(f"{argument} has {code!r}. For a power, write ** in place of ^.")
    elif isinstance(node, _SYNTAX):
        children = list(ast.iter_child_nodes(node))
    elif code in available:
        raise InputError(f"Inside a function in {argument}, write the column as `{code}`.")
    else:
        raise InputError(
            f"{argument} has {code!r}, which uses more than arithmetic and the functions in "
            "docs/covariates.md. Compute it as a column first."
        )
    return [name for child in children for name in _names_in(child, available, argument)]


def _shown(term: str, column_of: dict[str, str]) -> str:
    """A term's name, with the user's own column names and whole-number categories."""

    def column(match: re.Match[str]) -> str:
        name, before = column_of.get(match[0], match[0]), match.string[: match.start()]
        return f"`{name}`" if before.count("(") > before.count(")") else name

    if term.startswith("C(") or ":C(" in term:
        term = re.sub(r"([\[.]-?[0-9]+)\.0\]", r"\1]", term)
    return re.sub(r"_quoted_[0-9]+_", column, term)
