"""After a refusal: tries the answers that a user could give, and weighs the readings that they lead to."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError, Offer
from krimi_engine.core.messages import Setting, joined
from krimi_engine.io.findings import Findings
from krimi_engine.io.options import ReadOptions
from krimi_engine.io.tables.vocabulary import TOTALS
from krimi_engine.io.text import words
from krimi_engine.survey.columns.set_aside import OTHER_FIGURES, PRICE_WORDS
from krimi_engine.survey.model import Survey
from krimi_engine.survey.sources import for_one_file

_MOST_OFFERS, _MOST_ANSWERS = 4, 2
# A large file is read less often: at most this many cells in all, but always a few times.
_CELLS, _FEWEST_TRIES, _MOST_TRIES = 1_000_000, 3, 40
# Of Korea, Japan, China and Taiwan; and of Windows in eastern Europe, Greece, Turkey, Arabia and Thailand.
_CODE_PAGES = ("cp949", "cp932", "gb18030", "big5", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "cp874")
_LEAST_PLACED, _LATER = 0.3, 0.01

Read = Callable[[ReadOptions, Findings], Survey]


def offers_after(
    refusal: InputError, findings: Findings, options: ReadOptions, read: Read
) -> tuple[Offer, ...]:
    """`findings` are those of the reading that was refused. An answer may lead to one more question."""
    waiting = deque[tuple[Setting, ...]]((answer,) for answer in _answers(refusal, findings, options))
    opened = (each.tables.get("prices") for each in (findings, *findings.of_files.values()))
    cells = sum(table.cells.size for table in opened if table is not None) or _CELLS
    found: dict[bytes, tuple[float, Offer]] = {}
    for _ in range(int(np.clip(_CELLS // cells, _FEWEST_TRIES, _MOST_TRIES))):
        if not waiting:
            break
        settings, seen, tried = waiting.popleft(), Findings(), options
        for setting in settings:
            is_pair = isinstance(setting.value, tuple)
            value = (*getattr(tried, setting.name), setting.value) if is_pair else setting.value
            tried = replace(tried, **{setting.name: value})  # type: ignore[arg-type]
        try:
            survey = read(tried, seen)
        except InputError as error:
            if len(settings) < _MOST_ANSWERS and error.question and str(error) != str(refusal):
                waiting.extend((*settings, answer) for _, answer in error.question.answers)
            continue
        if (placed := _share_placed(survey)) >= _LEAST_PLACED and _compares_regions(survey):
            merit = (
                2 * placed + _additivity(survey) + sum(map(_sounds_like_prices, settings)) - len(settings) / 2
            )
            # Of equal readings the first wins, as the question has put the likelier first.
            merit -= _LATER * len(found)
            content = survey.quotes[["row", "price"]].to_numpy().tobytes() + bytes(len(survey.basket))
            content += (
                b"" if survey.larger_prices is None else survey.larger_prices["price"].to_numpy().tobytes()
            )
            found.setdefault(content, (merit, Offer(settings, joined(survey.summary[:3], ". "))))
    return tuple(offer for _, offer in sorted(found.values(), key=lambda pair: -pair[0])[:_MOST_OFFERS])


def _answers(refusal: InputError, findings: Findings, options: ReadOptions) -> Iterator[Setting]:
    if options.sheet is None:
        yield from (Setting("sheet", name) for name in findings.choices.get("sheet", ()))
        for stem, found in findings.of_files.items():
            if stem in str(refusal):
                yield from (
                    for_one_file(Setting("sheet", name), stem) for name in found.choices.get("sheet", ())
                )
    if (
        options.encoding is None
        and not findings.of_files
        and any(note.code == "encoding" for note in refusal.notes)
    ):
        yield from (Setting("encoding", name) for name in _CODE_PAGES)
    if refusal.question:
        yield from sorted(
            (answer for _, answer in refusal.question.answers), key=_sounds_like_prices, reverse=True
        )


def _compares_regions(survey: Survey) -> bool:
    return bool(survey.quotes.groupby("product")["region"].nunique().median() > 1)


def _share_placed(survey: Survey) -> float:
    lost = survey.left_out["code"].isin(["unmatched-regions", "outside-map", "no-product"]).sum()
    return float(len(survey.quotes) / (len(survey.quotes) + lost))


def _additivity(survey: Survey) -> float:
    """1 where log prices are exactly a product plus a region, and 0 where they scatter by a factor of 2."""
    quotes = survey.quotes
    left = pd.Series(np.log(quotes["price"]))
    for role in ("product", "region"):
        left -= left.groupby(quotes[role]).transform("median")
    return max(1 - float(left.abs().mean()) / np.log(2), 0.0)


def _sounds_like_prices(setting: Setting) -> float:
    """By the name of the sheet, the column or the kind of rows that an answer picks."""
    parts = words(str(setting.value[1] if isinstance(setting.value, tuple) else setting.value))
    name = " ".join(parts)
    if OTHER_FIGURES.search(name):
        return -1.0
    return 0.5 if PRICE_WORDS.search(name) or {*parts} & {*TOTALS, "all"} else 0.0
