"""Note codes are a stored format: all are listed, and none that was released may go."""

from pathlib import Path

import pytest

from docs.note_codes import PAGE, note_texts, page

RELEASED = Path(__file__).with_name("released_note_codes.txt")


@pytest.fixture(scope="module")
def texts():
    return note_texts()


def test_the_page_is_current(texts):
    assert PAGE.read_text("utf-8") == page(texts), "Run: python docs/note_codes.py"


def test_every_released_code_still_exists(texts):
    released = set(RELEASED.read_text().split())
    assert {"not-converged", "simulated"} <= released
    assert released - texts.keys() == set()


def test_codes_are_found_in_each_way_that_notes_are_made(tmp_path):
    (tmp_path / "shared.py").write_text('SHARED = Message("From elsewhere")')
    (tmp_path / "direct.py").write_text(
        """
def read(rows, notes):
    message = Message("First {share:.1f}", share=1)
    notes.add("first", message)
    message = Plural("{count} row", "{count} rows", count=2)
    rows.note("won" if rows else "not-won", message, warning=True)
    rows.leave_out(rows.empty, "no-date", Message("no date"))
    seen.add("no-code")
    return Note(code="first", message=SHARED), ("no-code", message)
"""
    )
    (tmp_path / "tabled.py").write_text(
        """
BY_KEY = {"keyed": (True, Message("By key")), "column": 1}
ROWS = [("kept", "in-a-row", Message("In a row"))]
notes = [Note(code, text) for _, code, text in ROWS]
"""
    )
    assert note_texts(tmp_path) == {
        "first": ["First {share}", "From elsewhere"],
        "in-a-row": ["In a row"],
        "keyed": ["By key"],
        "no-date": ["Rows were left out: no date."],
        "not-won": ["{count} rows"],
        "won": ["{count} rows"],
    }
