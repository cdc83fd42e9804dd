"""The shipped languages against the source. `python -m krimi_engine.locale` brings them up to date."""

import ast
import re
from string import Formatter

import pytest

from krimi_engine.core.languages import CATALOGUE_FILE, SOURCE_LANGUAGE, format_number, languages
from krimi_engine.core.resources import LOCALE
from krimi_engine.locale.extraction import read_catalogue, source_texts, text_calls, updated, write_catalogue

# The tests share one reading of the source.
pytestmark = pytest.mark.xdist_group("texts")


@pytest.fixture(scope="module", params=sorted(languages().keys() - {SOURCE_LANGUAGE}))
def catalogue(request):
    return read_catalogue(LOCALE / request.param / CATALOGUE_FILE)


def forms(text):
    return [text] if isinstance(text, str) else list(text)


def keys(messages):
    return {(message.context, *forms(message.id)) for message in messages if message.id}


def placeholders(template):
    return {parts[1:] for parts in Formatter().parse(template) if parts[1] is not None}


def test_every_text_is_translated_in_all_plural_forms(catalogue, texts):
    complete = [
        message
        for message in catalogue
        if all(forms(message.string))
        and not message.fuzzy
        and len(forms(message.string)) == (catalogue.num_plurals if message.pluralizable else 1)
    ]
    assert len(texts) > 1000
    assert keys(texts) - keys(complete) == set()


def test_no_translation_is_obsolete(catalogue, texts):
    assert keys(catalogue) - keys(texts) == set()
    assert not catalogue.obsolete


def test_translations_keep_the_placeholders_and_their_formats(catalogue):
    """A singular may leave out what the plural shows, as in "one row"."""
    for message in filter(lambda message: message.id, catalogue):
        english, translated = (
            [placeholders(form) for form in forms(t)] for t in (message.id, message.string)
        )
        assert translated[-1] == english[-1], message.id
        assert set().union(*translated) <= set().union(*english), message.id


def may_hide_words(node):
    if isinstance(node, ast.JoinedStr):
        fixed = "".join(part.value for part in node.values if isinstance(part, ast.Constant))
        return bool(re.search("[A-Za-z]", re.sub(r"\{[^{}]*\}", "", fixed)))
    return not isinstance(node, ast.Constant)


def test_templates_with_words_are_literals():
    """A template that is put together at run time never reaches a catalogue."""
    built = [
        f"{file.name}:{node.lineno}"
        for file, _, arguments in text_calls()
        for node in arguments
        if may_hide_words(node) and file != LOCALE.parent / "core" / "messages.py"
    ]
    assert built == []


def test_english_comes_first_and_german_swaps_the_separators():
    assert next(iter(languages())) == "en"
    assert [format_number(-1234567.891, ",.2f", code) for code in ("en", "de")] == [
        "-1,234,567.89",
        "-1.234.567,89",
    ]


def test_an_update_adds_new_texts_keeps_translations_and_drops_the_rest(tmp_path):
    source, file = tmp_path / "module.py", tmp_path / "pl" / CATALOGUE_FILE
    file.parent.mkdir()
    source.write_text('Message("Kept"), Message("Gone")')
    first = updated(read_catalogue(file), source_texts([tmp_path]))
    first["Kept"].string = "Zachowany"
    write_catalogue(first, file)
    source.write_text(
        'Message("{a} {b}", a=Message("Kept"), b=InContext("axis", "5 % of"))\n'
        'Plural("a row", "rows", count=1)'
    )
    write_catalogue(updated(read_catalogue(file), source_texts([tmp_path])), file)
    assert {
        (message.context, message.id): message.string for message in read_catalogue(file) if message.id
    } == {
        (None, "Kept"): "Zachowany",
        ("axis", "5 % of"): "",
        (None, ("a row", "rows")): ("", "", ""),
    }
    assert not re.search("Gone|python-format", file.read_text("utf-8"))
