"""Design matrices from checked terms, through formulaic, and what it learns in making them."""

import ast
import itertools
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from kernrisk.base.errors import InputError
from kernrisk.inputs.formula.allowed_terms import ALIAS, ARITHMETIC, MAX_TERMS, curve_width, restore
from kernrisk.inputs.names import find_column, name_rows, refuse_values
from kernrisk.inputs.readers.cells import LARGEST_NUMBER

MAX_DESIGN_CELLS = 500_000_000


def evaluate(terms: Any, columns: Sequence[str], frame: pd.DataFrame) -> Any:
    """`terms` is a formula, which learns from `frame`, or a specification that has learned."""
    data = pd.DataFrame(
        {f"_column{i}_": frame[find_column(frame, name)].array for i, name in enumerate(columns)},
        index=pd.RangeIndex(len(frame)),
        copy=False,
    )
    for alias, column in data.items():
        if pd.api.types.is_string_dtype(column.dtype):
            data[alias] = column.astype("category")
    options = {}
    if isinstance(terms, formulaic.ModelSpec):
        _check_spline_ranges(terms, columns, frame)
    else:
        _check_width(terms, columns, data)
        options["na_action"] = "ignore"
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return terms.get_model_matrix(data, context=ARITHMETIC, **options)
    except DataMismatchWarning as warning:
        unseen = re.sub(r"np\.\w+\((.*?)\)", r"\1", str(warning).partition("{")[2].split("}")[0])
        raise InputError(
            f"A category of the formula takes the value {unseen[:100]}, which is not among its "
            "levels. Correct or remove those rows."
        ) from None
    except (FormulaicError, ValueError, TypeError, KeyError, ArithmeticError, Warning) as error:
        reason = restore(str(error).splitlines()[0], columns)
        raise InputError(
            f"The formula cannot be applied to this table. {reason} Check that arithmetic uses "
            "only numeric columns, and that any level it names exists."
        ) from error


def _check_spline_ranges(spec: Any, columns: Sequence[str], frame: pd.DataFrame) -> None:
    for call, state in spec.transform_state.items():
        if (alias := re.match(rf"bs\({ALIAS.pattern}[,)]", call)) and "extrapolation" not in call:
            values = frame[find_column(frame, columns[int(alias[1])])]
            low, high = state["lower_bound"], state["upper_bound"]
            problem = f"lies outside the range of its spline, {low:g} to {high:g},"
            fix = "Remove those rows, or fit with wider lower_bound and upper_bound in bs()."
            refuse_values(values, (values < low) | (values > high), problem, fix)


def _check_width(terms: Any, columns: Sequence[str], data: pd.DataFrame) -> None:
    """Refuse a design that is too wide before building it."""

    def levels(factor: str) -> int | None:
        if factor in data and isinstance(data[factor].dtype, pd.CategoricalDtype):
            return data[factor].nunique()
        alias = re.fullmatch(rf"C\(({ALIAS.pattern})(,.*)?\)", factor)
        return data[alias[1]].nunique() if alias else None

    # Beside its numeric factors, a term spans the contrasts of every subset of its categories.
    spanned: dict[frozenset[str], int] = {}
    widths = {}
    for term in terms:
        counts = {factor.expr: levels(factor.expr) for factor in term.factors if factor != "1"}
        numeric = {f: curve_width(_tree(f)) for f, n in counts.items() if not n}
        contrasts = {f: n - 1 for f, n in counts.items() if n and n > 1}
        widths[str(term)] = math.prod([*numeric.values(), *(n + 1 for n in contrasts.values())])
        if widths[str(term)] > MAX_TERMS:
            break
        for size in range(len(contrasts) + 1):
            for subset in itertools.combinations(contrasts, size):
                part = numeric | {factor: contrasts[factor] for factor in subset}
                spanned[frozenset(part)] = math.prod(part.values())
    widest = max(widths, key=widths.__getitem__)
    _check_size(max(sum(spanned.values()), widths[widest]), len(data), restore(widest, columns))


def _tree(factor: str) -> ast.expr:
    return ast.parse(factor, mode="eval").body


def _check_size(width: int, rows: int, widest: str) -> None:
    if width > MAX_TERMS:
        raise InputError(
            f"The formula needs {width:,} or more, which is over the limit of {MAX_TERMS} "
            f"coefficients. Its widest term is {widest!r}: group its levels, or drop it."
        )
    if width * rows > MAX_DESIGN_CELLS:
        raise InputError(
            f"{rows:,} records times {width} coefficients is over the limit of "
            f"{MAX_DESIGN_CELLS:,}. Use fewer terms, or a random sample of the controls."
        )


def labelled(matrix: Any, columns: Sequence[str], frame: pd.DataFrame) -> pd.DataFrame:
    """formulaic's matrix as finite floats, with the user's names and rows."""
    widest = max(matrix.model_spec.structure, key=lambda part: len(part.columns))
    _check_size(matrix.shape[1], len(frame), restore(str(widest.term), columns))
    names = [restore(name, columns) for name in matrix.columns]
    values = np.asarray(matrix, dtype=float)
    for name, column in zip(names, values.T, strict=True):
        if (bad := ~(np.abs(column) < LARGEST_NUMBER)).any():
            raise InputError(
                f"The term {name!r} is missing or infinite in "
                f"{name_rows(pd.Series(bad, frame.index))}. Correct those rows, or change the "
                "term: a logarithm, for one, needs values above zero."
            )
    return pd.DataFrame(values, index=frame.index, columns=names, copy=False)


def plain(value: Any) -> Any:
    """As JSON holds it. A level of another type, such as an interval, becomes its text."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _levels(spec: Any) -> dict[str, list[Any]]:
    states = spec.encoder_state.items()
    return {factor: state["categories"] for factor, (_, state) in states if "categories" in state}


def state_of(spec: Any) -> dict[str, Any]:
    return plain({"transforms": spec.transform_state, "levels": _levels(spec)})


def spec_from(terms: Any, state: dict[str, Any]) -> Any:
    """The stored keys are only looked up. What is evaluated comes from the checked `terms`."""

    def numbered(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {int(key) if key.isdigit() else key: numbered(item) for key, item in value.items()}

    encoders = {
        factor: (Factor.Kind.CATEGORICAL, {"categories": levels})
        for factor, levels in state["levels"].items()
    }
    return formulaic.ModelSpec(
        terms,
        na_action="ignore",
        transform_state=numbered(state["transforms"]),
        encoder_state=encoders,
    )


def in_words(spec: Any, columns: Sequence[str]) -> dict[str, str]:
    """A label for each column of the matrix. Those that would read alike keep their names."""
    pieces = {}
    for part in spec.structure[1:]:
        for scoped in part.scoped_terms:
            factors = [entry.factor.expr for entry in scoped.factors]
            pattern = ":".join(rf"{re.escape(factor)}(?:\[(.*)\])?" for factor in factors)
            for name in part.columns:
                if match := re.fullmatch(pattern, name, re.DOTALL):
                    pieces[name] = list(zip(factors, match.groups(), strict=True))
    seen = set(itertools.chain(*pieces.values()))
    references = {
        factor: next((str(one) for one in levels if (factor, f"T.{one}") not in seen), "")
        for factor, levels in _levels(spec).items()
    }
    labels = {
        name: " × ".join(_words(*piece, references) for piece in pieces.get(name, ())) or name
        for name in spec.column_names
    }
    alike = pd.Series(labels).duplicated(keep=False)
    return {restore(n, columns): restore(n if alike[n] else labels[n], columns) for n in labels}


def _words(factor: str, field: str | None, references: dict[str, str]) -> str:
    call = _tree(factor)
    function, subject = "", factor
    if isinstance(call, ast.Call) and call.args and ast.unparse(call.func) not in ARITHMETIC:
        function, subject = ast.unparse(call.func), ast.unparse(call.args[0])
    subject = re.sub(r" \*\* ([23])(?![\d.])", lambda power: "²³"[int(power[1]) - 2], subject)
    if field is None:
        standardised = function == "scale" and factor.count(",") == 0
        if standardised:
            return f"{subject}, per standard deviation"
        return factor if function == "scale" else subject
    if factor not in references:
        return f"{subject}: {'degree' if function == 'poly' else 'spline'} {field}"
    if field.startswith("T."):
        return f"{subject}: {field[2:]} against {references[factor]}"
    return f"{subject}: {field}"
