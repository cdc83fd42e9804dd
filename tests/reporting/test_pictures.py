import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from PIL import Image, ImageColor

from krimi_engine.indices.options import IndexChoice
from krimi_engine.indices.result import compute_index
from krimi_engine.reporting import report
from krimi_engine.reporting.colours import diverging
from krimi_engine.reporting.formats import FORMATS, Export
from krimi_engine.reporting.pictures import charts, maps
from krimi_engine.reporting.pictures.canvas import canvas, saved
from krimi_engine.reporting.pictures.maps import poster
from krimi_engine.reporting.summaries import interval_caveat


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(content.decode())
        self.text = " ".join(self.texts)
        self.pictures = [svg_text(base64.b64decode(address.partition(",")[2])) for address in self.addresses]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def svg_text(content):
    return " ".join(node.text for node in ElementTree.fromstring(content).findall(".//{*}text") if node.text)


@pytest.fixture(scope="module")
def page(result, single):
    return Page(FORMATS["report"].content(Export(result, (single,))))


def test_the_report_needs_nothing_else(page):
    assert len(page.addresses) == 5
    assert all(address.startswith("data:image/svg+xml;") for address in page.addresses)
    assert not page.tags & {"script", "link", "a", "iframe"}
    assert not re.search(r"url\(|@import", page.text)


def test_the_report_ranks_every_region_under_its_own_name(page, result):
    ranking = page.texts[page.texts.index("Ranking of all regions") :]
    ordered = result.index.sort_values("index", ascending=False)
    assert [text for text in ranking if text in result.survey.regions.names] == list(ordered["name"])
    first = ordered.iloc[0]
    assert f"{first['lower']:.1f} – {first['upper']:.1f}" in ranking


def test_the_report_tells_methods_notes_and_sources(page, result):
    assert all(str(note) in page.text for note in result.notes)
    assert "prices.csv" in page.text
    assert "Semivariance" in page.pictures[3]
    assert ("no between variance" in page.pictures[3], "no between variance" in page.pictures[4]) == (
        False,
        True,
    )
    assert "imulated" not in page.text + "".join(page.pictures)


def test_a_german_report_on_simulated_prices_marks_every_picture(simulated, monkeypatch):
    monkeypatch.setattr(report, "_MAX_ROWS", 12)
    page = Page(FORMATS["report"].content(replace(simulated, language="de")))
    assert "keine echten Preisniveaus" in page.text
    assert f"{simulated.result.index['index'].max():.1f}".replace(".", ",") in page.texts
    assert "12 weitere Regionen" in page.text
    legend = 2
    assert all("Simulierte Preise" in text for text in page.pictures[:legend] + page.pictures[legend + 1 :])


def test_a_report_without_any_interval_says_so(single):
    bare = compute_index(replace(single.imputation, sampling_variance=None))
    page = Page(FORMATS["report"].content(Export(bare)))
    assert "No interval can be estimated" in page.text
    assert not re.search(r"\bnan\b", page.text)


def test_the_map_has_legend_and_credit_and_keeps_names_as_text(result):
    awkward = compute_index(result.imputation, IndexChoice(reference="region", reference_region="004"))
    content = FORMATS["svg"].content(Export(awkward))
    text = svg_text(content)
    assert "cheaper | Index, $\\frac{a$ {0} = 100 | more expensive" in text
    assert "Data: prices.csv, regions.geojson" in text
    assert content == FORMATS["svg"].content(Export(awkward))


def test_pictures_of_simulated_prices_say_so(simulated):
    assert "not real price levels" in svg_text(FORMATS["svg"].content(simulated))
    picture = Image.open(io.BytesIO(FORMATS["png"].content(simulated)))
    assert ("Simulated prices" in picture.info["Title"], picture.width > 1500) == (True, True)


def test_a_ring_around_a_city_on_the_date_line_is_painted_in_the_right_colours(survey):
    def wrap(shape):
        return shapely.transform(shape, lambda points: np.add(points, [180, 0]) % 360 - [180, 0])

    city = shapely.box(179.8, 10.8, 180.2, 11.2)
    ring = shapely.box(179, 10, 181, 12) - city
    regions = replace(survey.regions, keys=("city", "ring"), shapes=wrap(np.array([city, ring])))
    scale = diverging([90, 110])
    with canvas(1, 1) as figure:
        maps.draw_map(figure.add_axes((0, 0, 1, 1)), regions, np.array([115.0, 85.0]), scale)
        picture = Image.open(io.BytesIO(saved(figure, "png"))).convert("RGB")
    middle = picture.width // 2
    assert picture.getpixel((middle, middle)) == ImageColor.getrgb(scale.colours[-1])
    assert picture.getpixel((middle // 2, middle)) == ImageColor.getrgb(scale.colours[0])


def test_the_brief_the_map_and_the_report_carry_the_warning_of_the_page(single, monkeypatch):
    warning, drawn = str(interval_caveat(single)), []
    assert "far too narrow" in warning
    monkeypatch.setattr(charts, "saved", lambda picture, *_: drawn.append(picture))
    charts.region_brief(Export(single), single.survey.regions.keys[0], [])
    for picture in (*drawn, poster(Export(single))):
        assert warning in " ".join(text.get_text() for text in picture.texts)
    monkeypatch.undo()
    assert warning in FORMATS["report"].content(Export(single)).decode()
