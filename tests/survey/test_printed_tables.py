"""One survey, laid out as offices print their tables. It comes back, at once or by one of the offers."""

import numpy as np
import pandas as pd
import pytest

from krimi_engine import InputError
from krimi_engine.io.options import AUTOMATIC
from krimi_engine.survey.reading import read_or_offer
from tests.survey.four_regions import row_of_regions
from tests.survey.made_up import csv_file, workbook

# For each language: a code page, regions, goods, and the words for a mean price, a count and a change.
LANGUAGES = [
    ("cp1252", "Ash Beech Elder Hazel Larch Maple Oak", "Rice Oil Tea", "Average price;Count;Change"),
    ("cp1252", "Öhr Müritz Ems Rhön Börde Alb Harz", "Käse Öl Tee", "Mittlerer Preis;Anzahl;Veränderung"),
    ("cp1250", "Łódź Płock Toruń Poznań Gdańsk Kraków Opole", "Ryż Mąka Sól", "Średnia cena;Liczba;Zmiana"),
    ("cp1251", "Омск Тула Пермь Казань Сочи Уфа Тверь", "Рис Масло Чай", "Средняя цена;Количество;Индекс"),
    ("utf-16", "Ash Beech Elder Hazel Larch Maple Oak", "Kuma Bido Zaku", "Gomi;Dabu;Mizo"),
]  # fmt: skip
PERIODS = [("2023", "2024"), ("Nov 2023", "Feb 2024"), ("Year ending Jun 2023", "Year ending Jun 2024")]
DIMENSIONS = ["region", "product", "period", "measure"]


def cube(rng, places, goods, measures, periods):
    prices = np.einsum("r,g,p->rgp", rng.lognormal(0, 0.1, 7), [2.1, 5.3, 13.7], [1, 1.1])
    prices = (prices * rng.lognormal(0, 0.03, prices.shape)).round(2)
    figures = [prices, rng.integers(1, 300, prices.shape), rng.lognormal(0, 1.2, prices.shape).round(1) + 0.1]
    index = pd.MultiIndex.from_product([places, goods, periods, measures], names=DIMENSIONS)
    return pd.Series(np.stack(figures[: len(measures)], axis=-1).ravel(), index), prices[..., 1]


def said_once(labels):
    """As merged cells leave them: the innermost label always, an outer one only where it changes."""
    return [
        [part * (at == len(now) - 1 or now[: at + 1] != before[: at + 1]) for at, part in enumerate(now)]
        for before, now in zip([(), *labels], labels, strict=False)
    ]


def printed(figures, down, across, rng):
    table = figures.to_frame("Value") if not across else figures.unstack(across, sort=False)
    table = table.reorder_levels(down).sort_index() if len(down) > 1 else table
    table = table.sort_index(axis=1)
    labels, headings = ([key if isinstance(key, tuple) else (key,) for key in axis] for axis in table.axes)
    labels = said_once(labels) if rng.random() < 0.4 else labels
    title = [["Table 7: Survey of shops"], []] * rng.integers(2)
    top = [["" for _ in down] + list(row) for row in zip(*said_once(headings), strict=True)]
    body = [[*label, *row] for label, row in zip(labels, table.to_numpy().tolist(), strict=True)]
    return [*title, *top, *body, *[[], ["Source: a made-up office"]] * rng.integers(2)]


def random_file(rng):
    encoding, places, goods, measures = LANGUAGES[rng.integers(len(LANGUAGES))]
    places, measures = places.split(), measures.split(";")[: rng.choice([1, 3])]
    figures, latest = cube(rng, places, goods.split(), measures, PERIODS[rng.integers(len(PERIODS))])
    order = [str(name) for name in rng.permutation(DIMENSIONS if len(measures) > 1 else DIMENSIONS[:3])]
    figures = figures if len(measures) > 1 else figures.droplevel("measure")
    tabs = order.pop() if rng.random() < 0.3 else None
    cut = rng.integers(max(len(order) - 2, 1), len(order) + 1)
    down, across = order[:cut], order[cut:]
    if tabs:
        state = rng.integers(1000)
        parts = {name: part.droplevel(tabs) for name, part in figures.groupby(tabs)}
        file = workbook(
            **{
                name: printed(part, down, across, np.random.default_rng(state))
                for name, part in parts.items()
            }
        )
    else:
        rows = printed(figures, down, across, rng)
        file = workbook(Table=rows) if rng.random() < 0.3 else csv_file(rows, ";", encoding)
    regions = row_of_regions(region=[str(number) for number in range(1, 8)], name=places)
    return file, regions, latest, (tabs, down, across, encoding, measures)


def outcomes(file, regions, options=AUTOMATIC, asked=0):
    """The survey, or those that up to two offers lead to."""
    try:
        yield asked, read_or_offer(file, regions, None, None, options=options)
    except InputError as refusal:
        for offer in refusal.offers if asked < 2 else ():
            yield from outcomes(file, regions, options.with_settings(offer.settings), asked + 1)


def is_right(survey, latest):
    found = survey.quotes.groupby("region")["price"].apply(sorted).tolist()
    return survey.period.startswith("2024") and found == np.sort(latest).tolist()


@pytest.mark.parametrize("seeds", [range(14), range(14, 330)], ids=["quick", "thorough"])
def test_a_printed_table_is_never_misread(seeds):
    untouched = answered = 0
    for seed in seeds:
        file, regions, latest, layout = random_file(np.random.default_rng(seed))
        for asked, survey in outcomes(file, regions):
            assert asked or is_right(survey, latest), (seed, layout)
            if is_right(survey, latest):
                untouched, answered = untouched + (not asked), answered + 1
                break
    assert untouched >= 0.7 * len(seeds) and answered >= 0.9 * len(seeds), (untouched, answered)
