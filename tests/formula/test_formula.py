import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from krimi_engine.core.errors import InputError
from krimi_engine.formula.parser import NUMERIC_FUNCTIONS, Signature, parse_formula
from krimi_engine.formula.terms import column_names, evaluate

FUNCTIONS = {**NUMERIC_FUNCTIONS, "s": Signature(1, 2, ("k", "bs", "by"))}


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        ("1", "1"),
        ("~ 1 + a", "a"),
        ("y~a*b", "y ~ a + b + a:b"),
        ("(a + b):c + c:a", "a:c + b:c"),
        ("x^2 + I(x^2) + x**2 + I(x ** 2.0)", "x^2"),
        ("log(y) ~ log(a+1) + I(a/b*2)", "log(y) ~ log(a + 1) + I((a / b) * 2)"),
        ("`Fläche (m²)` + Größe + `a.b`", "`Fläche (m²)` + Größe + a.b"),
        ("s(x, y, k = 20, bs='cr')", 's(x, y, bs="cr", k=20)'),
        ("I((a + b)^2) + a^-0.5", "I((a + b)^2) + a^-0.5"),
    ],
)
def test_canonical_text_parses_to_the_same_formula(text, canonical):
    formula = parse_formula(text, FUNCTIONS)
    assert str(formula) == canonical
    assert parse_formula(canonical, FUNCTIONS) == formula


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "position 1 .end"),
        ("a +", "position 4 .*column name"),
        ("a b", "position 3 .*backticks"),
        ("log(a", "Close the bracket"),
        ("a + open('x')", "position 5 .*The functions are: log, sqrt, I, s"),
        ("s(a, m=2)", "position 6 .*k, bs, by"),
        ("s(a, k=2, k=3)", "at most once"),
        ("log(a, b)", "takes 1 plain"),
        ("a - 1", "intercept"),
        ("a^b", "number"),
        ("y ~ a ~ b", "position 7"),
        ("(" * 50 + "a" + ")" * 50, "more simply"),
        ("I(" + "a+" * 400 + "a)", "more simply"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "100 terms"),
        ("a+" * 2000, "Shorten"),
    ],
)
def test_errors_name_position_and_remedy(text, words):
    with pytest.raises(InputError, match=words):
        parse_formula(text, FUNCTIONS)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*"ab12+-*/:^~(),=`'", "I(", "log(", "s(", "k="]), max_size=10).map("".join))
def test_any_text_is_refused_or_survives_a_round_trip(text):
    try:
        formula = parse_formula(text, FUNCTIONS)
    except InputError as error:
        assert "position" in str(error)
    else:
        assert parse_formula(str(formula), FUNCTIONS) == formula


def test_terms_evaluate_with_nan_where_undefined():
    frame = pd.DataFrame({"a": [1, 4, 0], "b c": [2.0, 3.0, 5.0], "word": list("xyz")})
    product, ratio, word, absent = parse_formula("log(a):`b c`^2 + I(sqrt(a) / 2 - 1) + word + d").terms
    assert column_names(product) == ("a", "b c")
    np.testing.assert_allclose(evaluate(product, frame), [0, 9 * np.log(4), np.nan])
    np.testing.assert_allclose(evaluate(ratio, frame), [-0.5, 0, -1])
    with pytest.raises(InputError, match="needs numbers"):
        evaluate(word, frame)
    with pytest.raises(InputError, match="Choose from: a, b c, word"):
        evaluate(absent, frame)
