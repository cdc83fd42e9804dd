"""Brings every language's catalogue up to date, and lists the texts that lack a translation."""

from krimi_engine.core.languages import CATALOGUE_FILE, SOURCE_LANGUAGE, languages
from krimi_engine.core.resources import LOCALE
from krimi_engine.locale.extraction import read_catalogue, source_texts, updated, write_catalogue


def main() -> None:
    texts = source_texts()
    for language in languages().keys() - {SOURCE_LANGUAGE}:
        file = LOCALE / language / CATALOGUE_FILE
        catalogue = updated(read_catalogue(file), texts)
        write_catalogue(catalogue, file)
        for message in catalogue:
            if message.id and not (message.string and all(message.string)):
                print(f"{language}: {message.id!r}")


if __name__ == "__main__":
    main()
