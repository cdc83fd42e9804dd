from functools import reduce

import numpy as np
import pytest
import shapely

from dashboard.figures.legends import legend_html
from dashboard.figures.map_layers import colouring, outlines_of
from dashboard.state import url
from dashboard.widgets.controls import parse_amount
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.reporting.colours import diverging, sequential


def test_the_index_scale_is_centred_on_100_whatever_the_columns():
    scale = diverging(np.linspace(97, 104, 50), np.linspace(99, 121, 50))
    breaks = np.array(scale.breaks)
    assert np.allclose(breaks + breaks[::-1], 200)
    assert scale.classes([-1e9, 100, 1e9, np.nan]).tolist() == [0, 5, 9, 10]


@pytest.mark.parametrize("values", [[], [np.nan], [100.0] * 5, [0.0] * 5, [1e-7, 2e-7], [0, 0, 1e12]])
@pytest.mark.parametrize("make", [diverging, sequential])
def test_scales_have_rising_breaks_for_degenerate_values(make, values):
    assert (np.diff(make(values).breaks) > 0).all()


def test_the_legend_has_german_numbers_and_keeps_names_as_text():
    legend = legend_html(diverging([96.5, 103.5]), verbatim("<b>A</b>"), "de", marked=Message("a"))
    assert ">99,5<" in legend
    assert "&lt;b&gt;A" in legend


def test_a_colour_costs_one_byte_a_region():
    values = np.random.default_rng(0).normal(100, 3, 11_000)
    assert len(str(colouring(values, diverging(values)))) < 11_700


def test_simplified_districts_keep_their_area_and_hold_their_marks():
    shapes = builtin_regions("bavaria").shapes
    outlines = outlines_of(shapes)
    drawing = outlines.drawing()
    rings = [
        [shapely.make_valid(shapely.Polygon(np.reshape(ring, (-1, 2)))) for ring in shape]
        for shape in drawing["shapes"]
    ]
    drawn = np.array([reduce(shapely.symmetric_difference, shape) for shape in rings])
    exact = shapely.transform(shapes, lambda lonlat: outlines.placed(lonlat).astype(float))
    assert np.allclose(shapely.area(drawn), shapely.area(exact), rtol=0.08)
    assert shapely.contains_xy(drawn, *np.transpose(drawing["anchors"])).all()


def test_a_map_across_the_date_line_stays_whole():
    outlines = outlines_of(np.array([shapely.box(178, -1, 180, 1), shapely.box(-180, -1, -178, 1)]))
    assert outlines.size[0] / outlines.size[1] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("typed", "language", "number"),
    [
        ("1.234,5", "de", 1234.5),
        ("1.000", "de", 1000),
        ("0.125", "de", 0.125),
        ("1.5", "de", 1.5),
        ("1,500", "de", 1.5),
        ("1,500", "en", 1500),
        ("1,5", "en", 1.5),
        ("12 000", "en", 12000),
        ("1,234.5", "de", None),
        ("far", "en", None),
    ],
)
def test_typed_numbers_follow_the_language(typed, language, number):
    assert parse_amount(typed, language) == number


def test_lists_in_links_survive_commas_and_per_cent_signs():
    groups = ("Bread, rolls", "100%2C", "04")
    assert url.split(url.join(groups)) == groups
