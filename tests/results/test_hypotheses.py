"""Reading hypotheses: text, matrices and functions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from qrlib.questions.hypothesis import of_hypothesis
from qrlib.questions.model_info import ModelInfo

AWKWARD = (
    "Intercept", "x", "x2", "x:x2", "my var", "my", "âge", "C(g)[T.a]", "C(g)[T.a, b=1]",
    "I(x ** 2)", "C(`my var`)[T.>=5]", "2020", "cost ($)", "x-ray", "lambda", "np.log(x)", "1st",
)  # fmt: skip


def model(*terms):
    return ModelInfo(
        formula="",
        outcome="y",
        terms=terms,
        quantiles=(0.25, 0.5),
        nobs=9,
        n_clusters=9,
        terms_dropped=("twin",),
        fixed_effects=(("school", 3),),
    )


def read(hypothesis, terms=("a", "b", "c")):
    return of_hypothesis(model(*terms), hypothesis, [0, 1])


@pytest.mark.parametrize(
    ("hypothesis", "rows"),
    [
        ("a", [[1, 0, 0, 0]]),
        ("a = b, c == 2", [[1, -1, 0, 0], [0, 0, 1, 2]]),
        (["a = b", "c = 2"], [[1, -1, 0, 0], [0, 0, 1, 2]]),
        ("a=b=0", [[1, -1, 0, 0], [0, 1, 0, 0]]),
        ("(a + b) / 2 - 1e-1 = -3*c + .4", [[0.5, 0.5, 3, 0.5]]),
        ("5 = b * 02", [[0, -2, 0, -5]]),
        ([0, 1, 0], [[0, 1, 0, 0]]),
        ((np.eye(3)[:2], [4, 5]), [[1, 0, 0, 4], [0, 1, 0, 5]]),
        ((pd.DataFrame({"c": [2], "a": [1]}), 7), [[1, 0, 2, 7]]),
    ],
)
def test_restrictions(hypothesis, rows):
    null = read(hypothesis)
    assert_allclose(np.column_stack([null.matrix[1], null.value[1]]), rows)


@pytest.mark.parametrize(
    "hypothesis",
    [
        lambda tau: f"a + {tau} * b = {4 * tau}",
        lambda tau: ([1, tau, 0], 4 * tau),
        (lambda tau: [1, tau, 0], lambda tau: 4 * tau),
    ],
)
def test_functions_of_tau(hypothesis):
    null = read(hypothesis)
    assert_allclose(null.matrix[:, 0], [[1, 0.25, 0], [1, 0.5, 0]])
    assert_allclose(null.value[:, 0], [1, 2])


@pytest.mark.parametrize("term", AWKWARD)
def test_awkward_names(term):
    expected = np.eye(len(AWKWARD))[[AWKWARD.index(term)]]
    for written in [f"`{term}`"] + ([] if term == "2020" else [term]):
        assert_allclose(read(f"{written} = 1", AWKWARD).matrix[0], expected)
        assert_allclose(read(f"1>=(2*{written})", AWKWARD).matrix[0], -2 * expected)


@pytest.mark.parametrize(
    ("written", "term"),
    [("I(x**2)", "I(x ** 2)"), ("a\u0302ge", "âge"), ("`my var`:x", "my var:x")],
)
def test_other_spellings(written, term):
    assert read(f"{written} = 0", ("x", "my var", term)).matrix[0].tolist() == [[0, 0, 1]]


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("ab = 0", "Unknown term 'ab'"),
        ("a = `b c`", "Unknown term 'b c'"),
        ("C(g)[T.z] = 0", r"Unknown term 'C\(g\)\[T.z\]'"),
        ("a:b = 0", "Unknown term 'a:b'"),
        ("twin = 0", "'twin' was dropped"),
        ("school = 0", "fixed effect"),
        ("a * b = 0", "not linear"),
        ("a / 0 = 1", "divides by zero"),
        ("a > 0", "=, >= or <="),
        ("a != 0", "=, >= or <="),
        ("a =", "Cannot read"),
        ("", "Cannot read"),
        ("a b", "Cannot read"),
        ("a = a", "involves no term"),
        ("a = b, b = c, a = c", "singular"),
        ("a = 0, a = 1", "singular"),
        ([1, 0], "3 columns"),
        (([[1, 0, 0]], [1, 2]), "1 rows in R but 2 in r"),
        ([1, np.nan, 0], "missing or infinite"),
        ({"a": 1}, "not an array of numbers"),
        (lambda tau: "a" if tau < 0.3 else "a, b", "same number"),
    ],
)
def test_bad_hypotheses_are_named(hypothesis, message):
    with pytest.raises(ValueError, match=message):
        read(hypothesis)


def test_units_do_not_make_restrictions_dependent():
    assert len(read("a + 1e-20 * b = 0, a = 0").sides) == 2
