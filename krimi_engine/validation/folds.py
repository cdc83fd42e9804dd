"""Which regions are hidden together, and the survey that is left without them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.observed import observed_prices
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.model import Survey
from krimi_engine.validation.options import DEFAULT_FOLDS, DEFAULT_LAPSE

# A product is scored where at least this many regions remain to impute it from.
MIN_KNOWN_REGIONS = 5
# A region has an index of its own if it covers this much of the weight that the best-covered region does.
BROAD_SHARE = 1 / 3
_HIDE_SINGLY_BELOW_REGIONS = 10


@dataclass(frozen=True)
class FoldScheme:
    """Regions are hidden at `random`, or in `blocks` of neighbours. `folds=None` suits the survey's size.

    With `latest`, scattered regions lose only their last `lapse` periods.
    """

    scheme: str = "random"
    folds: int | None = None
    seed: int = 0
    lapse: int = DEFAULT_LAPSE


def mean_prices(survey: Survey, options: Options) -> Floats:
    """Each region's observed price as (product, region), NaN where there is no quote."""
    quoted, prices = ~survey.late, np.full((len(survey.basket), len(survey.regions)), np.nan)
    cells = Cells.of(survey).only(quoted)
    found = observed_prices(survey.basket[quoted], cells, np.zeros(cells.products, dtype=bool), options)
    prices[quoted] = cells.on_map(found.prices, len(survey.regions))
    return prices


def broadly_surveyed(observed: Mask, weights: Floats) -> Mask:
    """The regions whose quotes stand for a basket. One surveyed for rents alone has only a rent index."""
    covered = weights @ observed
    broad = (covered > 0) & (covered >= BROAD_SHARE * covered.max())
    return np.asarray(broad if broad.sum() >= MIN_KNOWN_REGIONS else covered > 0)


def draw_folds(positions_km: Floats, surveyed: Mask, broad: Mask, fold_scheme: FoldScheme) -> list[Integers]:
    """Each surveyed region in one fold, with the broadly surveyed ones spread evenly over the folds."""
    regions = np.flatnonzero(surveyed)
    count = _fold_count(len(regions), fold_scheme.folds)
    if fold_scheme.scheme == "blocks":
        # Thinly surveyed regions go along with their neighbours, and count only to break ties.
        return _blocks(regions, positions_km, np.where(broad, 1.0, 1e-6), count)
    shuffled = np.random.default_rng(fold_scheme.seed).permutation(regions)
    dealt = shuffled[np.argsort(~broad[shuffled], kind="stable")]
    return [np.sort(dealt[fold::count]) for fold in range(count)]


def draw_cell_folds(observed: Mask, fold_scheme: FoldScheme) -> Integers:
    """Each observed cell's fold, and −1 elsewhere. A region's products are spread evenly over the folds."""
    regions, products = np.nonzero(observed.T)
    count = _fold_count(int(observed.any(axis=0).sum()), fold_scheme.folds or DEFAULT_FOLDS)
    order = np.lexsort((np.random.default_rng(fold_scheme.seed).random(len(regions)), regions))
    folds = np.full(observed.shape, -1)
    folds[products[order], regions[order]] = np.arange(len(order)) % count
    return folds


def without_cells(survey: Survey, hidden: Mask) -> Survey:
    """A survey that missed these (product, region) cells in its own period."""
    cells = Cells.of(survey)
    return _remaining(survey, hidden[cells.product, cells.surveyed[cells.place]], survey.history)


def without_regions(survey: Survey, hidden: Integers, lapse: int | None = None) -> Survey:
    """A survey that never visited these regions, or not in the last `lapse` periods."""
    keys, history = [survey.regions.keys[region] for region in hidden], survey.history
    if history is not None:
        history = history[
            ~(history["region"].isin(keys) & history["period"].isin(survey.periods[-(lapse or 0) :]))
        ]
    return _remaining(survey, survey.quotes["region"].isin(keys).to_numpy(), history)


def _remaining(survey: Survey, lost: Mask, history: pd.DataFrame | None) -> Survey:
    """It is built anew, so that nothing made from the lost quotes, such as a modelled product,
    comes along."""
    quotes = survey.quotes[~lost].reset_index(drop=True)
    basket = survey.basket[survey.basket.index.isin(quotes["product"].unique())]
    rest = Survey(
        survey.regions, quotes, basket, survey.group_names, simulated=survey.simulated, period=survey.period
    )
    if history is None:
        return rest
    history = history[history["product"].isin(basket.index)]
    return replace(rest, history=history if len(history) else None)


def _fold_count(regions: int, wanted: int | None) -> int:
    if regions <= MIN_KNOWN_REGIONS:
        raise InputError(
            Message(
                "Validation hides some regions and needs {fewest} to remain, but the survey has quotes in "
                "only {regions}. Add quotes from more regions.",
                fewest=MIN_KNOWN_REGIONS,
                regions=regions,
            )
        )
    if wanted is None:
        return regions if regions < _HIDE_SINGLY_BELOW_REGIONS else DEFAULT_FOLDS
    fewest = max(2, -(-regions // (regions - MIN_KNOWN_REGIONS)))
    if not fewest <= wanted <= regions:
        raise InputError(
            Message(
                "The {regions:,} surveyed regions cannot form {wanted:,} folds. Give {fewest} to "
                "{regions:,}.",
                regions=regions,
                wanted=wanted,
                fewest=fewest,
            )
        )
    return wanted


def _blocks(regions: Integers, positions_km: Floats, sizes: Floats, count: int) -> list[Integers]:
    """Cuts across the longest axis, again and again, into parts of about equal size."""
    if count == 1:
        return [np.sort(regions)]
    centred = positions_km[regions] - positions_km[regions].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    # The sign of an eigenvector is the library's whim.
    axis *= np.sign(axis[np.argmax(np.abs(axis))])
    along = regions[np.argsort(centred @ axis, kind="stable")]
    first, reached = count // 2, np.cumsum(sizes[along])
    cut = np.argmin(np.abs(reached - reached[-1] * first / count)) + 1
    cut = np.clip(cut, first, len(along) - (count - first))
    return [
        *_blocks(along[:cut], positions_km, sizes, first),
        *_blocks(along[cut:], positions_km, sizes, count - first),
    ]
