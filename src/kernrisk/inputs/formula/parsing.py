"""Model formulas: the outcome, the terms and any matched sets, read without running anything."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import formulaic
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from kernrisk.base.errors import InputError
from kernrisk.inputs.checks import unsupported
from kernrisk.inputs.formula import matrices
from kernrisk.inputs.formula.allowed_terms import (
    MAX_TERMS,
    TRANSFORMS,
    check_expansion,
    check_factor,
    restore,
    unreadable,
    with_aliases,
)
from kernrisk.inputs.formula.matrices import MAX_DESIGN_CELLS

__all__ = ["MAX_DESIGN_CELLS", "MAX_TERMS", "TRANSFORMS", "Design", "Formula", "parse_formula"]

_MAX_LENGTH = 5000
_NAME = r"`[^`]+`|[^~`()+,]+"
_ARGUMENT = r"(?:`[^`]+`|[^`,])+"
_AS_FACTOR = rf"(?:C|factor|as\.factor)\(({_NAME})\)"
_SETS = re.compile(
    rf"(?:^|(?<=\+))\s*(?:survival::)?strata\s*\(((?:`[^`]+`|{_AS_FACTOR}|[^`()=])+)\)"
    r"\s*(?=$|[-+])"
)
_OFFSET = re.compile(r"(?:^|(?<=\+))\s*(?:stats::)?offset\s*\(")
_QUOTED = re.compile(r"`[^`]*`|\"[^\"]*\"|'[^']*'")


@dataclass(frozen=True)
class Formula:
    """A checked formula. `response` is None where the text has no left side.

    `counts` holds the two sides of cbind(cases, controls), `sets` the columns in strata(), and
    `offsets` what is in each offset(). None adds to `columns`, which are those of the terms.
    """

    text: str
    response: str | None
    columns: tuple[str, ...]
    _terms: Any
    counts: tuple["Formula", ...] = ()
    sets: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    offsets: tuple["Formula", ...] = ()

    def learn(self, frame: pd.DataFrame) -> tuple["Design", pd.DataFrame]:
        """The `design` and the `matrix` of `frame`, in one pass."""
        matrix = matrices.evaluate(self._terms, self.columns, frame)
        return Design(self, matrix.model_spec), matrices.labelled(matrix, self.columns, frame)

    def design(self, frame: pd.DataFrame) -> "Design":
        """Learn levels, centres and knots from `frame`."""
        return Design(self, matrices.evaluate(self._terms, self.columns, frame).model_spec)

    def matrix(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The design matrix of `frame` itself, intercept first."""
        return self.learn(frame)[1]

    def values(self, frame: pd.DataFrame) -> pd.Series:
        """The last term alone, missing wherever one of its columns is."""
        matrix = matrices.evaluate(self._terms, self.columns, frame)
        return pd.Series(matrix.iloc[:, -1].to_numpy(float), frame.index, name=self.text)

    @property
    def categorical(self) -> set[str]:
        """The columns that the formula itself declares to be categories."""
        found = re.findall(r"\bC\(_column(\d+)_\s*[,)]", str(self._terms))
        return {self.columns[int(index)] for index in found}

    def computes_with(self, column: str) -> bool:
        """Whether some term takes `column` as numbers, or names its reference level by one."""
        alias = f"_column{self.columns.index(column)}_"
        as_it_is = rf"{alias}|C\({alias}(, \D*|, .*['\"].*)?\)"
        factors = (factor.expr for term in self._terms for factor in term.factors)
        return any(alias in factor and not re.fullmatch(as_it_is, factor) for factor in factors)

    def quotes(self, labels: Iterable[object]) -> bool:
        return any(f"{mark}{label}{mark}" in self.text for label in labels for mark in "'\"")

    @property
    def outcome_columns(self) -> list[str]:
        named = [name for side in self.counts for name in side.columns]
        return named if self.counts or self.response is None else [self.response]


@dataclass(frozen=True)
class Design:
    """A formula with what it learned, so that every frame gets the same columns."""

    formula: Formula
    _spec: Any

    def matrix(self, frame: pd.DataFrame) -> pd.DataFrame:
        columns = self.formula.columns
        return matrices.labelled(matrices.evaluate(self._spec, columns, frame), columns, frame)

    @property
    def learned(self) -> dict[str, Any]:
        """Levels, centres and knots, as plain JSON."""
        return matrices.state_of(self._spec)

    @classmethod
    def recall(cls, formula: Formula, learned: dict[str, Any]) -> "Design":
        return cls(formula, matrices.spec_from(formula._terms, learned))

    @property
    def factors(self) -> dict[str, list[str]]:
        """The matrix's columns for each term of the formula but the intercept."""
        names = self.formula.columns
        return {
            restore(str(part.term), names): [restore(column, names) for column in part.columns]
            for part in self._spec.structure[1:]
        }

    @property
    def labels(self) -> dict[str, str]:
        """Each of the matrix's columns in words, such as "INS: Mcd against Mng"."""
        return matrices.in_words(self._spec, self.formula.columns)


def parse_formula(text: str, designs: bool = False) -> Formula:
    """Check `response ~ terms`, or terms alone, without evaluating anything.

    cbind(), strata() and offset() need `designs`, so that no caller overlooks them.
    """
    if len(text) > _MAX_LENGTH:
        raise InputError(f"The formula is longer than the limit of {_MAX_LENGTH:,} characters.")
    line = " ".join(text.splitlines())
    sides = re.fullmatch(r"((?:`[^`]+`|[^~`])*)~(.*)", line)
    left, right = (sides[1].strip(), sides[2]) if sides else ("", line)
    response, counts = _read_left(left, text, designs)
    right, sets = _take_sets(right) if designs else (right, ())
    right, offsets = _take_offsets(right, text) if designs else (right, ())
    terms = _read_terms(right, text)
    return replace(terms, response=response, counts=counts, sets=sets, offsets=offsets)


def _read_left(left: str, text: str, designs: bool) -> tuple[str | None, tuple[Formula, ...]]:
    if plain := re.fullmatch(rf"`([^`]+)`|([^~`()+]*)|{_AS_FACTOR}", left):
        return plain[1] or (plain[2] or plain[3] or "").strip("` ") or None, ()
    for call in re.finditer(r"(\w+)\s*\(([^)]*)", _QUOTED.sub("…", left)):
        unsupported.refuse_foreign_call(call[1], call[2][:60])
    pair = re.fullmatch(rf"cbind\s*\(({_ARGUMENT}),({_ARGUMENT})\)", left)
    if not (pair and designs):
        also = ", or cbind(cases, controls)" if designs else ""
        raise unreadable(text, f"its left side must be one column{also}")
    sides = (re.sub(r"^\w+\s*=(?!=)", "", side.strip()).strip() for side in pair.groups())
    return left, tuple(replace(_read_terms(f"I({s})", text), text=s.strip("`")) for s in sides)


def _take_sets(right: str) -> tuple[str, tuple[str, ...]]:
    sets: list[str] = []

    def take(term: re.Match[str]) -> str:
        before = _QUOTED.sub("", right[: term.start()])
        if before.count("(") != before.count(")"):
            return term[0]
        names = re.findall(rf"\s*(?:{_AS_FACTOR}|({_NAME}))", term[1])
        sets.extend(filter(None, ((a or b).strip().strip("`") for a, b in names)))
        return " 1 " if sets else term[0]

    return _SETS.sub(take, right), tuple(dict.fromkeys(sets))


def _take_offsets(right: str, text: str) -> tuple[str, tuple[Formula, ...]]:
    masked = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), right)
    depths = list(accumulate((letter == "(") - (letter == ")") for letter in masked))
    for call in _OFFSET.finditer(masked):
        start = call.end()
        end = depths.index(0, start) if 0 in depths[start:] else start
        if depths[start - 1] == 1 and re.match(r"\)\s*($|[-+])", masked[end:]):
            offset = replace(_read_terms(f"I({right[start:end]})", text), text=right[start:end])
            if not offset.columns:
                raise unreadable(text, "an offset must use a column")
            rest, others = _take_offsets(f"{right[: call.start()]} 1 {right[end + 1 :]}", text)
            return rest, (offset, *others)
    return right, ()


def _read_terms(right: str, text: str) -> Formula:
    columns: list[str] = []
    aliased = with_aliases(right, columns)
    if re.search(r"[~`]|(?<![\d])\.(?!\d)", re.sub(r"\"[^\"]*\"|'[^']*'", "", aliased)):
        raise unreadable(text, "it needs one column, then ~, then terms named one by one")
    if re.search(r"(?<!\w)\(\s*[01][^()|]*\|", aliased):
        raise unsupported.random_effects()
    check_expansion(aliased, text)
    try:
        terms = formulaic.Formula(aliased)
        repeated = sorted(set(_crossed_with_itself(DefaultFormulaParser().get_ast(aliased))))
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        raise unreadable(text, restore(str(error).splitlines()[0], columns)) from error
    if not isinstance(terms, formulaic.SimpleFormula):
        raise unreadable(text, "it has several parts")
    if "1" not in map(str, terms):
        raise InputError("The model needs its intercept. Remove '- 1' or '0 +' from the formula.")
    for term in terms:
        for factor in term.factors:
            check_factor(factor.expr, text, columns)
    cautions = tuple(
        f"In a formula, {name} crossed with itself is just {name}. For a square, write "
        f"I({name}**2)."
        for name in (restore(factor, columns) for factor in repeated)
    )
    return Formula(text, None, tuple(columns), terms, cautions=cautions)


def _crossed_with_itself(tree: Any) -> Iterator[str]:
    """The factors of age*age, age:age, (age)^2 and the like."""

    def factors(node: Any) -> set[str]:
        if hasattr(node, "args"):
            return set().union(*map(factors, node.args))
        return {str(node)} if "_column" in str(node) else set()

    pending = [tree]
    while pending:
        node = pending.pop()
        arguments = getattr(node, "args", [])
        pending += arguments
        if len(arguments) == 2 and node.operator.symbol in ("*", ":", "/", "in", "**", "^"):
            left, right = map(factors, arguments)
            power = node.operator.symbol in ("**", "^")
            yield from left if power and len(left) == 1 else left & right
