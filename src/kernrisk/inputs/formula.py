"""Model formulas that can name columns and a fixed set of transforms, and nothing else.

formulaic evaluates each factor as Python. So every factor's syntax tree is checked against a
whitelist first, and column names are swapped for plain aliases before formulaic sees them.
"""

import ast
import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from kernrisk.base.errors import InputError
from kernrisk.inputs.cells import LARGEST_NUMBER
from kernrisk.inputs.names import find_column, name_rows

MAX_TERMS = 500
MAX_DESIGN_CELLS = 500_000_000
_MAX_LENGTH = 5000
_ARITHMETIC = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
}
TRANSFORMS = (*_ARITHMETIC, "I", "C", "Treatment", "center", "scale", "poly", "bs")
_NODES = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.UnaryOp, ast.USub, ast.UAdd),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)`
    |(?P<literal>"[^"\\]*"|'[^'\\]*'|\d+\.?\d*(?:[eE][-+]?\d+)?(?![\w.]))
    |(?P<name>[^\W\d][\w.]*)(?P<role>\s*(?:\(|=(?!=)))?""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_column(\d+)_")
_SYNONYMS = {"factor": "C", "as.factor": "C", "contr.treatment": "Treatment"}


@dataclass(frozen=True)
class Formula:
    """A checked formula. `response` is None where the text has no left side."""

    text: str
    response: str | None
    columns: tuple[str, ...]
    _terms: Any

    def design(self, frame: pd.DataFrame) -> "Design":
        """Learn levels, centres and knots from `frame`."""
        matrix = _evaluate(self, self._terms, frame)
        return Design(self, matrix.model_spec)

    def matrix(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The design matrix of `frame` itself, intercept first."""
        return _labelled(self, _evaluate(self, self._terms, frame), frame)

    @property
    def categorical(self) -> set[str]:
        """The columns that the formula itself declares to be categories."""
        found = re.findall(r"\bC\(_column(\d+)_\s*[,)]", str(self._terms))
        return {self.columns[int(index)] for index in found}


@dataclass(frozen=True)
class Design:
    """A formula with what it learned, so that every frame gets the same columns."""

    formula: Formula
    _spec: Any

    def matrix(self, frame: pd.DataFrame) -> pd.DataFrame:
        return _labelled(self.formula, _evaluate(self.formula, self._spec, frame), frame)


def parse_formula(text: str) -> Formula:
    """Check `response ~ terms`, or terms alone, without evaluating anything."""
    if len(text) > _MAX_LENGTH:
        raise InputError(f"The formula is longer than the limit of {_MAX_LENGTH:,} characters.")
    sides = re.fullmatch(r"\s*(?:`([^`]+)`|([^~`()+]*?))\s*~(.*)", text, re.DOTALL)
    response, right = (sides[1] or sides[2] or None, sides[3]) if sides else (None, text)
    columns: list[str] = []
    aliased = _TOKEN.sub(lambda token: _alias(token, columns), " ".join(right.splitlines()))
    if re.search(r"[~`]|(?<![\d])\.(?!\d)", re.sub(r"\"[^\"]*\"|'[^']*'", "", aliased)):
        raise _unreadable(text, "it needs one column, then ~, then terms named one by one")
    _check_expansion(aliased, text)
    try:
        terms = formulaic.Formula(aliased)
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        raise _unreadable(text, _restore(str(error).splitlines()[0], columns)) from error
    if not isinstance(terms, formulaic.SimpleFormula):
        raise _unreadable(text, "it has several parts")
    if "1" not in map(str, terms):
        raise InputError("The model needs its intercept. Remove '- 1' or '0 +' from the formula.")
    for term in terms:
        for factor in term.factors:
            _check_factor(factor.expr, text, columns)
    return Formula(text, response, tuple(columns), terms)


def _unreadable(text: str, reason: str) -> InputError:
    return InputError(
        f"The formula {text[:200]!r} cannot be read: {reason.rstrip('.')}. Write it like "
        "'case ~ age + C(level)', with awkward column names in `backticks`."
    )


def _alias(token: re.Match[str], columns: list[str]) -> str:
    name, role = token["quoted"] or token["name"], token["role"] or ""
    if token["literal"] or token["name"] in ("True", "False"):
        return token[0]
    if role.endswith("("):
        function = _SYNONYMS.get(name, name.removeprefix("np."))
        if function not in TRANSFORMS:
            raise InputError(
                f"A formula cannot call {name}(). It may use columns, arithmetic inside I(), and "
                f"{', '.join(TRANSFORMS)}. Compute anything else as a column first."
            )
        return f"{function}("
    if role:
        return "reference=" if name == "base" else token[0]
    if name not in columns:
        columns.append(name)
    return f"_column{columns.index(name)}_"


def _restore(text: str, columns: list[str] | tuple[str, ...]) -> str:
    def name(alias: re.Match[str]) -> str:
        return columns[int(alias[1])] if int(alias[1]) < len(columns) else alias[0]

    return _ALIAS.sub(name, text)


def _check_expansion(aliased: str, text: str) -> None:
    """Refuse products and powers whose expansion alone would take minutes."""
    outside_calls = aliased
    for _ in range(20):
        outside_calls = re.sub(r"\w\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\}", "v", outside_calls)
    powers = [int(power) for power in re.findall(r"(?:\*\*|\^)[\s(]*(\d+)", outside_calls)]
    products = max(part.count("*") for part in outside_calls.split("+"))
    if products > 8 or (powers and (outside_calls.count("+") + 1) ** min(max(powers), 20) > 1e5):
        raise InputError(f"The formula {text[:200]!r} has more than {MAX_TERMS} terms.")
    if re.search(r"\w\s*(\*\*|\^)", outside_calls):
        raise InputError(
            "In a formula, a power crosses terms and does not square a column. "
            "For a square, write I(age**2)."
        )


def _check_factor(code: str, text: str, columns: list[str]) -> None:
    try:
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
    except (SyntaxError, RecursionError) as error:
        raise _unreadable(text, f"{_restore(code, columns)!r} is not a term") from error
    for node in nodes:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise InputError("Write powers in a formula with **, as in I(age**2).")
        if not _is_allowed(node, len(columns)):
            raise InputError(
                f"The formula term {_restore(code, columns)!r} is not allowed. A term may use "
                f"columns, arithmetic and comparisons of them, and {', '.join(TRANSFORMS)}."
            )


def _is_allowed(node: ast.AST, columns: int) -> bool:
    if isinstance(node, ast.Name):
        alias = _ALIAS.fullmatch(node.id)
        return int(alias[1]) < columns if alias else node.id in TRANSFORMS
    if isinstance(node, ast.Call):
        if not isinstance(node.func, ast.Name):
            return False
        if node.func.id in _ARITHMETIC:
            return len(node.args) == 1 and not node.keywords
        sizes = [*node.args[1:], *(k.value for k in node.keywords if k.arg in ("df", "degree"))]
        return node.func.id not in ("poly", "bs") or all(
            isinstance(size, ast.Constant) and size.value in range(1, 51) for size in sizes
        )
    if isinstance(node, ast.keyword):
        return node.arg is not None and not node.arg.startswith("_")
    if isinstance(node, ast.BinOp):
        return _is_small(node)
    return isinstance(node, _NODES)


def _is_small(operation: ast.BinOp) -> bool:
    """Arithmetic on constants, text or lists alone can fill the memory: 9**9**9, "a" * 10**12."""

    def uses_column(node: ast.AST) -> bool:
        return any(isinstance(n, ast.Name) and _ALIAS.fullmatch(n.id) for n in ast.walk(node))

    def is_sequence(node: ast.AST) -> bool:
        text = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
        return text or isinstance(node, ast.List | ast.Tuple)

    sides = (operation.left, operation.right)
    constants = [part for side in sides if not uses_column(side) for part in ast.walk(side)]
    if any(map(is_sequence, (*sides, *constants))):
        return False
    if uses_column(operation) or not isinstance(operation.op, ast.Pow):
        return True
    return all(isinstance(side, ast.Constant) and len(str(side.value)) < 3 for side in sides)


def _evaluate(formula: Formula, terms: Any, frame: pd.DataFrame) -> Any:
    data = pd.DataFrame(
        {
            f"_column{index}_": frame[find_column(frame, name)].array
            for index, name in enumerate(formula.columns)
        },
        index=pd.RangeIndex(len(frame)),
    )
    for alias, column in data.items():
        if pd.api.types.is_string_dtype(column.dtype):
            data[alias] = column.astype("category")
    options = {}
    if not isinstance(terms, formulaic.ModelSpec):
        _check_width(formula, data)
        options["na_action"] = "ignore"
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            return terms.get_model_matrix(data, context=_ARITHMETIC, **options)
    except (FormulaicError, ValueError, TypeError, KeyError, ArithmeticError, Warning) as error:
        reason = _restore(str(error).splitlines()[0], formula.columns)
        raise InputError(
            f"The formula cannot be applied to this table. {reason} Check that arithmetic uses "
            "only numeric columns, and that any level it names exists."
        ) from error


def _check_width(formula: Formula, data: pd.DataFrame) -> None:
    """Refuse a design that is too wide before building it."""

    def width(factor: str) -> int:
        aliases = [alias[0] for alias in _ALIAS.finditer(factor)]
        if factor in data and isinstance(data[factor].dtype, pd.CategoricalDtype):
            return data[factor].nunique()
        if aliases and re.fullmatch(r"C\([^<>]*\)", factor):
            return data[aliases[0]].nunique()
        size = re.match(r"(?:poly|bs)\(.*?, (?:df=|degree=)?(\d+)", factor)
        return int(size[1]) if size else 1

    widths = {str(t): math.prod(width(f.expr) for f in t.factors) for t in formula._terms}
    if sum(widths.values()) > MAX_TERMS:
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The formula is over the limit of {MAX_TERMS} coefficients: the term "
            f"{_restore(widest, formula.columns)!r} alone has {widths[widest]:,} levels. "
            "Group its levels, or drop it."
        )
    if sum(widths.values()) * len(data) > MAX_DESIGN_CELLS:
        raise InputError(
            f"{len(data):,} records times {sum(widths.values())} coefficients is over the limit of "
            f"{MAX_DESIGN_CELLS:,}. Use fewer terms, or a random sample of the controls."
        )


def _labelled(formula: Formula, matrix: Any, frame: pd.DataFrame) -> pd.DataFrame:
    names = [_restore(name, formula.columns) for name in matrix.columns]
    values = np.asarray(matrix, dtype=float)
    for name, bad in zip(names, ~(np.abs(values.T) < LARGEST_NUMBER), strict=True):
        if bad.any():
            raise InputError(
                f"The term {name!r} is missing or infinite in "
                f"{name_rows(pd.Series(bad, frame.index))}. Correct those rows, or change the "
                "term: a logarithm, for one, needs values above zero."
            )
    return pd.DataFrame(values, index=frame.index, columns=names)
