import shutil

import pytest

from krimi_engine.core import languages, resources
from krimi_engine.locale.extraction import read_catalogue, source_texts, write_catalogue

# Separators that no real language has, so that no English or German habit passes by chance.
FORMATS = 'name = "Pseudo"\ndecimal = ";"\nthousands = " "\ndate = "%d~%m~%Y"\ncsv_separator = "|"\n'


@pytest.fixture(scope="session")
def texts():
    """The source's texts, without the catalogue's header."""
    return [text for text in source_texts() if text.id]


@pytest.fixture
def add_language(tmp_path, monkeypatch):
    """Adds a language's folder to a copy of `locale/`, from translations by "text" or "context|text"."""
    folder = shutil.copytree(resources.LOCALE, tmp_path / "locale")
    monkeypatch.setattr(resources, "LOCALE", folder)

    def forget():
        languages.languages.cache_clear()
        languages.catalogue.cache_clear()

    def add(code, translations):
        (folder / code).mkdir()
        (folder / code / languages.FORMATS_FILE).write_text(FORMATS, "utf-8")
        file = folder / code / languages.CATALOGUE_FILE
        catalogue = read_catalogue(file)
        for english, translated in translations.items():
            context, _, text = english.partition("|") if "|" in english else (None, "", english)
            catalogue.add(text, translated, context=context)
        write_catalogue(catalogue, file)
        forget()
        return code

    yield add
    forget()
