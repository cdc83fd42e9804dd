"""Blocks as nodes, and modelled products in files and surveys."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from krimi_engine.core.errors import InputError
from krimi_engine.datasets.bavaria import demo
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.survey.modelled import add_product, product_bytes, read_product
from krimi_engine.tools.points.kriging import block_nodes


def test_nodes_share_out_the_area_of_rings_islands_and_slivers():
    ring = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    across_date_line = shapely.MultiPolygon([shapely.box(177, 0, 180, 1), shapely.box(-180, 0, -179, 1)])
    shapes = np.array([ring, across_date_line, shapely.Polygon([(0, 0), (1, 1), (1, 1.001)])])
    nodes = block_nodes(shapes, 200)
    assert shapely.intersects_xy(shapes[:, None], nodes[..., 0], nodes[..., 1]).all()
    assert_allclose(nodes[0].mean(axis=0), 1.5, atol=0.03)
    assert (nodes[1, :, 0] > 0).mean() == pytest.approx(0.75, abs=0.02)


def rent():
    keys = demo().regions.keys[::-1]
    return ModelledProduct("Miete, kalt", "04", 0.25, keys, np.arange(1.0, 193).reshape(2, 96), True)


def test_a_product_survives_its_file_and_follows_the_map():
    product = read_product(product_bytes(rent()), "product.json")
    (added,) = add_product(demo(), product).modelled
    assert (added.product, added.group, added.share, added.replaces_group) == (
        "Miete, kalt",
        "04",
        0.25,
        True,
    )
    assert added.regions == demo().regions.keys
    assert_allclose(added.draws, rent().draws[:, ::-1])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format_version": 3}, "newer KriMI"),
        ({"format": "other"}, "not an intact product"),
        ({"draws": {"a": [1, 2], "b": [1]}}, "not an intact product"),
        ({"draws": {"a": [1, -2]}}, "not an intact product"),
        ({"product": None}, "not an intact product"),
    ],
)
def test_other_files_are_refused(change, said):
    with pytest.raises(InputError, match=said):
        read_product(json.dumps(json.loads(product_bytes(rent())) | change).encode(), "product.json")


def test_a_product_must_fit_the_survey():
    with pytest.raises(InputError, match="no price for the regions 09161"):
        add_product(demo(), replace(rent(), regions=(*rent().regions[:-1], "elsewhere")))
    once = add_product(demo(), rent())
    with pytest.raises(InputError, match="already has"):
        add_product(once, rent())
    with pytest.raises(InputError, match="105 %"):
        add_product(once, replace(rent(), product="Heating", share=0.8))
