import pickle

import numpy as np
import pytest

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import (
    InContext,
    Message,
    Plural,
    Translated,
    enumeration,
    joined,
    listing,
    verbatim,
)


@pytest.fixture
def polish(add_language):
    """Three plural forms, and a space between thousands."""
    return add_language(
        "pl",
        {
            "{price:,.2f} in {place}": "w {place}: {price:,.2f}",
            ("{count:,} row", "{count:,} rows"): (
                "{count:,} wiersz",
                "{count:,} wiersze",
                "{count:,} wierszy",
            ),
            "Mean": "Średnia",
            "axis|Mean": "Śr.",
            "{a} and {b}": "{a} i {b}",
        },
    )


def test_numbers_follow_the_language_and_texts_stay_as_they_are(polish):
    message = Message("{price:,.2f} in {place}", price=np.float64(1234.5), place="St. 1,5")
    assert str(message) == "1,234.50 in St. 1,5"
    assert message.render(polish) == "w St. 1,5: 1 234;50"


@pytest.mark.parametrize(
    ("count", "english", "translated"),
    [
        (0, "0 rows", "0 wierszy"),
        (1, "1 row", "1 wiersz"),
        (np.int64(2), "2 rows", "2 wiersze"),
        (12, "12 rows", "12 wierszy"),
        (1022, "1,022 rows", "1 022 wiersze"),
    ],
)
def test_plurals_follow_the_rules_of_the_language(polish, count, english, translated):
    message = Plural("{count:,} row", "{count:,} rows", count=count)
    assert (str(message), message.render(polish)) == (english, translated)


def test_a_context_selects_its_own_translation(polish):
    assert Message("Mean").render(polish) == "Średnia"
    assert InContext("axis", "Mean").render(polish) == "Śr."
    assert str(InContext("axis", "Mean")) == "Mean"


def test_a_text_without_translation_stays_english_and_the_empty_text_stays_empty(polish):
    assert Message("Median").render(polish) == "Median"
    assert Message("").render(polish) == ""


def test_data_bring_their_own_translations_and_are_no_templates(polish):
    bread = Translated(en="Bread {500 g}", de="Brot {500 g}")
    assert [bread.render(code) for code in ("en", "de", polish)] == [
        "Bread {500 g}",
        "Brot {500 g}",
        "Bread {500 g}",
    ]


def test_a_users_text_is_escaped_once_and_never_translated_or_filled(polish):
    nested = Message("<{a}, {b}>", a=verbatim("<{b}>"), b=joined(["Mean", Message("Mean")]))
    assert nested.render(polish, lambda text: text.replace("<", "\\<")) == "<\\<{b}>, Mean, Średnia>"


def test_filling_gives_a_new_text_of_the_same_kind():
    rows = Plural("{count} row of {file}", "{count} rows of {file}", count=1)
    assert str(rows.filled(file="a.csv", count=3)) == "3 rows of a.csv"
    assert rows.values == {"count": 1}


def test_lists(polish):
    assert str(listing("abc", most=3)) == "a, b, c"
    assert str(listing(range(1203), most=2)) == "0, 1 and 1,201 more"
    assert joined([2024, 1.5], "; ").render(polish) == "2024; 1.5"
    parts = [verbatim(name) for name in "ABC"]
    assert [enumeration(parts[:count]).render(polish) for count in (1, 2, 3)] == ["A", "A i B", "A, B i C"]


def test_an_error_from_a_worker_process_can_still_be_translated(polish):
    error = InputError(Plural("{count:,} row", "{count:,} rows", count=5))
    arrived = pickle.loads(pickle.dumps(error))
    assert (str(arrived), arrived.message.render(polish)) == ("5 rows", "5 wierszy")
