"""What a formula's terms may do: name columns and a fixed set of transforms, and nothing else.

formulaic evaluates each factor as Python. So column names are swapped for plain aliases before
formulaic sees them, and every factor's syntax tree is checked first.
"""

import ast
import re
from collections.abc import Sequence

import numpy as np

from kernrisk.base.errors import InputError
from kernrisk.inputs.checks.unsupported import refuse_foreign_call

MAX_TERMS = 500
MAX_DEGREE = 50
ARITHMETIC = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
}
TRANSFORMS = (*ARITHMETIC, "I", "C", "Treatment", "center", "scale", "poly", "bs")
ALIAS = re.compile(r"_column(\d+)_")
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
_SYNONYMS = {"factor": "C", "as.factor": "C", "contr.treatment": "Treatment"}


def with_aliases(text: str, columns: list[str]) -> str:
    """`text` with an alias for each column, whose name is added to `columns`."""
    return _TOKEN.sub(lambda token: _alias(token, columns), text)


def _alias(token: re.Match[str], columns: list[str]) -> str:
    name, role = token["quoted"] or token["name"], token["role"] or ""
    if token["literal"] or token["name"] in ("True", "False"):
        return token[0]
    if role.endswith("("):
        function = _SYNONYMS.get(name, name.removeprefix("np."))
        if function not in TRANSFORMS:
            refuse_foreign_call(name, token.string[token.end() :].partition(")")[0][:60])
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


def restore(text: str, columns: Sequence[str]) -> str:
    def name(alias: re.Match[str]) -> str:
        return columns[int(alias[1])] if int(alias[1]) < len(columns) else alias[0]

    return ALIAS.sub(name, text)


def unreadable(text: str, reason: str) -> InputError:
    return InputError(
        f"The formula {text[:200]!r} cannot be read: {reason.rstrip('.')}. Write it like "
        "'case ~ age + C(level)', with awkward column names in `backticks`."
    )


def check_expansion(aliased: str, text: str) -> None:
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


def check_factor(code: str, text: str, columns: list[str]) -> None:
    try:
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
    except (SyntaxError, RecursionError) as error:
        raise unreadable(text, f"{restore(code, columns)!r} is not a term") from error
    for node in nodes:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise InputError("Write powers in a formula with **, as in I(age**2).")
        if isinstance(node, ast.Call):
            curve_width(node)
        if not _is_allowed(node, len(columns)):
            raise InputError(
                f"The formula term {restore(code, columns)!r} is not allowed. A term may use "
                f"columns, arithmetic and comparisons of them, and {', '.join(TRANSFORMS)}."
            )


def curve_width(call: ast.AST) -> int:
    """The columns that poly() or bs() makes, within their limits; 1 for anything else."""
    if not isinstance(call, ast.Call) or getattr(call.func, "id", "") not in ("poly", "bs"):
        return 1
    spline = ast.unparse(call.func) == "bs"
    names = ("df", "knots", "degree") if spline else ("degree",)
    given = dict(zip(names, call.args[1:], strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    sizes = {"degree": 3 if spline else 1}
    for name, most in (("df", MAX_TERMS - 1), ("degree", MAX_DEGREE)):
        size = getattr(given.get(name), "value", None)
        if isinstance(size, int | float) and size in range(1, most + 1):
            sizes[name] = int(size)
        elif name in given:
            raise InputError(
                f"The {name} of {ast.unparse(call.func)}() must be a whole number from 1 to the "
                f"limit of {most}."
            )
    return sizes.get("df", sizes["degree"] + len(getattr(given.get("knots"), "elts", ())))


def _is_allowed(node: ast.AST, columns: int) -> bool:
    if isinstance(node, ast.Name):
        alias = ALIAS.fullmatch(node.id)
        return int(alias[1]) < columns if alias else node.id in TRANSFORMS
    if isinstance(node, ast.Call):
        if not isinstance(node.func, ast.Name):
            return False
        if node.func.id in ARITHMETIC:
            return len(node.args) == 1 and not node.keywords
        return True
    if isinstance(node, ast.keyword):
        return node.arg is not None and not node.arg.startswith("_")
    if isinstance(node, ast.BinOp):
        return _is_small(node)
    return isinstance(node, _NODES)


def _is_small(operation: ast.BinOp) -> bool:
    """Arithmetic on constants, text or lists alone can fill the memory: 9**9**9, "a" * 10**12."""

    def uses_column(node: ast.AST) -> bool:
        return any(isinstance(n, ast.Name) and ALIAS.fullmatch(n.id) for n in ast.walk(node))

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
