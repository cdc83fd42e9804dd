import numpy as np
import pytest
from scipy.spatial.distance import cdist

from krimi_engine.core.errors import InputError
from krimi_engine.datasets.bavaria import demo
from krimi_engine.imputation.options import Options
from krimi_engine.validation.folds import FoldScheme, broadly_surveyed, draw_folds, mean_prices

PLACES = demo().regions.positions_km
OBSERVED = np.isfinite(mean_prices(demo(), Options()))
SURVEYED = OBSERVED.any(axis=0)
BROAD = broadly_surveyed(OBSERVED, demo().basket["weight"].to_numpy())


def folds_of(scheme, count=None, surveyed=SURVEYED, places=PLACES):
    return draw_folds(places, surveyed, BROAD & surveyed, FoldScheme(scheme, count))


def test_regions_surveyed_for_rents_alone_have_no_index():
    assert (SURVEYED.sum(), BROAD.sum()) == (51, 19)


@pytest.mark.parametrize("scheme", ["random", "blocks"])
@pytest.mark.parametrize("count", [2, 5, 7, 51])
def test_every_surveyed_region_is_hidden_once(scheme, count):
    folds = folds_of(scheme, count)
    assert len(folds) == count
    assert all(len(fold) for fold in folds)
    assert sorted(np.concatenate(folds)) == list(np.flatnonzero(SURVEYED))
    assert np.ptp([BROAD[fold].sum() for fold in folds]) <= 1


def test_blocks_hide_the_neighbours_too():
    def gap_km(folds):
        known = [np.setdiff1d(np.flatnonzero(SURVEYED), fold) for fold in folds]
        gaps = [
            cdist(PLACES[fold], PLACES[rest]).min(axis=1) for fold, rest in zip(folds, known, strict=True)
        ]
        return np.concatenate(gaps).mean()

    assert gap_km(folds_of("blocks")) > 1.5 * gap_km(folds_of("random"))


def test_blocks_of_regions_with_one_centroid():
    assert all(len(fold) for fold in folds_of("blocks", places=np.zeros_like(PLACES)))


def test_a_small_survey_hides_one_region_at_a_time():
    assert [len(fold) for fold in folds_of("random", surveyed=np.arange(96) < 7)] == [1] * 7


@pytest.mark.parametrize(
    ("regions", "count", "remedy"),
    [(5, None, "more regions"), (20, 1, "Give 2 to 20"), (20, 21, "Give 2 to 20"), (7, 2, "Give 4 to 7")],
)
def test_impossible_folds_name_a_remedy(regions, count, remedy):
    with pytest.raises(InputError, match=remedy):
        folds_of("random", count, surveyed=np.arange(96) < regions)
