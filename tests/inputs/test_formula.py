from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernrisk import InputError
from kernrisk.inputs.formula.parsing import parse_formula

FRAME = pd.DataFrame({"age": [20.0, 35, 50, 65, 80, 41], "level": list("abcabc")})
AGE = FRAME["age"].to_numpy()


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("AGE", AGE),
        *[(f"{f}(age)", getattr(np, f)(AGE)) for f in ("log", "log2", "log10", "log1p", "sqrt")],
        ("np.exp(age / 10**2)", np.exp(AGE / 100)),
        ("abs(age - 50)", np.abs(AGE - 50)),
        ("I(age**2)", AGE**2),
        ("I((age > 30) & (level == 'b'))", [0, 1, 0, 0, 1, 0]),
        ("center(age)", AGE - AGE.mean()),
        ("scale(age)", (AGE - AGE.mean()) / AGE.std(ddof=1)),
        ("factor(level)", [0, 0, 1, 0, 0, 1]),
        ("C(level, Treatment('c'))", [0, 1, 0, 0, 1, 0]),
        ("C(level, contr.treatment(base='c'))", [0, 1, 0, 0, 1, 0]),
        ("age * level", AGE * [0, 0, 1, 0, 0, 1]),
    ],
)
def test_last_column_of_a_term(term, expected):
    matrix = parse_formula(f"case ~ {term}").matrix(FRAME)
    assert matrix.columns[0] == "Intercept"
    np.testing.assert_allclose(matrix.iloc[:, -1], expected)


@pytest.mark.parametrize("term", ["poly(age, 3)", "bs(age, df=3)"])
def test_curves_span_a_cubic(term):
    matrix = parse_formula(term).matrix(FRAME).to_numpy()
    assert np.linalg.matrix_rank(matrix) == 4
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, AGE**3)[0], AGE**3)


def test_a_design_keeps_its_centres_and_levels_for_other_frames():
    design = parse_formula("scale(age) + level").design(FRAME)
    pd.testing.assert_frame_equal(design.matrix(FRAME[4:]), design.matrix(FRAME)[4:])


@pytest.mark.parametrize(
    "term",
    [
        "open('{path}', 'w')",
        "I(open('{path}', 'w'))",
        "{{open('{path}', 'w')}}",
        "I(age.to_csv('{path}'))",
        "I((age).to_csv('{path}'))",
        "np.save('{path}', age)",
        "I(__import__('os').mkdir('{path}'))",
        "I([open('{path}', 'w') for _ in age])",
        "I((lambda: open('{path}', 'w'))())",
        "I(f\"{{open('{path}', 'w')}}\")",
        "C(level, contrasts=eval(\"open('{path}', 'w')\"))",
    ],
)
def test_a_formula_never_runs_as_code(term, tmp_path):
    with pytest.raises(InputError):
        parse_formula("case ~ " + term.format(path=tmp_path / "made")).matrix(FRAME)
    assert not list(tmp_path.iterdir())


def test_a_column_name_never_runs_as_code(tmp_path):
    name = f"open('{tmp_path / 'made'}', 'w')"
    matrix = parse_formula(f"log(`{name}`) + class").matrix(pd.DataFrame({name: AGE, "class": AGE}))
    assert list(matrix.columns) == ["Intercept", f"log({name})", "class"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age - 1", "needs its intercept"),
        ("age^2", r"write I\(age\*\*2\)"),
        (".", "named one by one"),
        ("age | level", "several parts"),
        ("log(age - 20)", "infinite in row 1"),
        ("log(level)", "only numeric columns"),
        ("log(age, age)", "not allowed"),
        ("I(age + 9**9**9)", "not allowed"),
        ("I(age + I('a') * 999999999999)", "not allowed"),
        ("poly(age, 100000)", "degree of poly.*limit of 50"),
        ("*".join("abcdefghijklmnop"), "more than 500 terms"),
        ("poly(age, 50):bs(age, df=50)", "limit of 500 coefficients"),
    ],
)
def test_a_bad_formula_says_what_is_wrong(terms, message):
    with pytest.raises(InputError, match=message):
        parse_formula(f"case ~ {terms}").matrix(FRAME)


PIECES = ["age", "level", "C(", "I(", "log(", "poly(", "'a'", "**", *"()+-*:/,12 ~`{}[]=<"]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_any_text_gives_a_design_or_a_message(pieces):
    with suppress(InputError):
        matrix = parse_formula("case ~ " + "".join(pieces)).matrix(FRAME)
        assert matrix.columns[0] == "Intercept"
        assert np.isfinite(matrix.to_numpy()).all()


@pytest.mark.parametrize(
    "terms", ["age*age", "age + age:age", "level * age * age", "(age)^2", "(age + level) * age"]
)
def test_a_column_crossed_with_itself_is_offered_its_square(terms):
    (caution,) = parse_formula(f"case ~ {terms}").cautions
    assert "I(age**2)" in caution


def test_ordinary_crossings_raise_no_doubt():
    assert not parse_formula("case ~ (age + level)^2 + age:level + I(age*age)").cautions


@pytest.mark.parametrize(
    ("terms", "levels"), [("C(a)", 500), ("bs(b, df=60) + C(a)", 440), ("C(a) * C(b > 9)", 250)]
)
def test_exactly_the_limit_of_coefficients_passes(terms, levels):
    frame = pd.DataFrame({"a": np.arange(501), "b": np.arange(501.0)})
    assert parse_formula(terms).matrix(frame[:levels]).shape[1] == 500
    with pytest.raises(InputError, match="limit of 500"):
        parse_formula(terms).matrix(frame[: levels + 1])


@pytest.mark.parametrize("text", ["cbind(a, b) ~ 1", "case ~ strata(a)"])
def test_designs_are_refused_to_callers_that_would_overlook_them(text):
    with pytest.raises(InputError):
        parse_formula(text)
