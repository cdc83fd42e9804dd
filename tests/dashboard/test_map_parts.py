import numpy as np
import pydeck
import pytest
import shapely

from dashboard.state import url
from dashboard.widgets.controls import parse_amount
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.reporting.choropleth import Choropleth, Points, outlines_of
from krimi_engine.reporting.colours import NEUTRAL_FILL, change_scale, diverging, level_scale, sequential
from krimi_engine.reporting.deck import Addresses, map_deck
from krimi_engine.reporting.legends import legend_html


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


def test_a_deck_names_its_shapes_and_costs_one_byte_a_region():
    values, corners = np.random.default_rng(0).normal(100, 3, 11_000), np.divmod(np.arange(11_000), 110)
    outlines = outlines_of(shapely.box(*np.divide(corners, 10), *np.add(corners, 1) / 10))
    dots = [Points(np.ones((2, 2)), hover="ab"), Points(np.ones((3, 2)), hover="cde")]
    deck = map_deck(
        Choropleth(outlines, values, diverging(values), points=dots), Addresses("shapes", None, "pq")
    )
    assert isinstance(deck, pydeck.Deck)
    assert len(deck.to_json()) < 11_000 + 6_000
    assert "http" not in deck.to_json()
    assert [layer.first_row for layer in deck.layers if layer.id.startswith("dots")] == [11_000, 11_002]


@pytest.mark.parametrize("seed", range(20))
def test_under_any_reference_the_scale_tells_regions_apart_and_turns_at_100(seed):
    rng = np.random.default_rng(seed)
    typical = 100 * np.exp(rng.normal(0, rng.choice([0.02, 0.06, 0.25]), 96))
    index = 100 * typical / rng.choice([typical.max(), typical.min(), typical[0]])
    scale = level_scale(typical, index)
    assert (np.diff(scale.breaks) > 0).all()
    assert np.bincount(scale.classes(index)).max() < 0.55 * len(index)
    red, _, blue = np.array([list(bytes.fromhex(scale.colours[at][1:])) for at in scale.classes(index)]).T
    assert ((blue > red) == (index < 100)).all()


@pytest.mark.parametrize(("spread", "noise"), [(0, 0), (0.04, 0), (0.3, 1.0)])
def test_changes_that_are_noise_look_like_no_change(spread, noise):
    changes = np.random.default_rng(1).normal(0, spread, 96)
    scale = change_scale(changes, noise=noise)
    assert {scale.colours[at] for at in scale.classes(changes)} == {NEUTRAL_FILL}
    assert scale.colours[scale.classes([5.0])[0]] != NEUTRAL_FILL


def test_simplified_districts_keep_their_area_and_hold_their_marks():
    shapes = builtin_regions("bavaria").shapes
    areas, held = np.zeros(len(shapes)), np.zeros(len(shapes), dtype=bool)
    for part in outlines_of(shapes).polygons():
        flat = part["polygon"] if isinstance(part["polygon"], dict) else {"positions": part["polygon"]}
        shell, *holes = (
            ring.reshape(-1, 2) for ring in np.split(np.array(flat["positions"]), flat.get("holeIndices", []))
        )
        drawn = shapely.Polygon(shell, holes)
        areas[part["row"]] += drawn.area
        held[part["row"]] |= shapely.contains_xy(drawn, *part["anchor"])
    assert np.allclose(areas, shapely.area(shapes), rtol=0.08)
    assert held.all()


def test_a_map_across_the_date_line_stays_whole():
    outlines = outlines_of(np.array([shapely.box(178, -1, 180, 1), shapely.box(-180, -1, -178, 1)]))
    assert outlines.aspect == pytest.approx(2, rel=0.01)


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
