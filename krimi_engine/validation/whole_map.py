"""The methods with nothing hidden: their spatial pattern, and on simulated prices their true error."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.indices.result import IndexResult
from krimi_engine.validation.folds import broadly_surveyed
from krimi_engine.validation.structure import DistanceClasses, Patterns, SpatialPattern, lay_out, structure_of
from krimi_engine.validation.titles import TRUTH
from krimi_engine.validation.truth import against_truth, has_truth, true_index

_MIN_REGIONS = 3


@dataclass(frozen=True, eq=False)
class WholeMap:
    """What is kept of one method's result. The last two exist only where the true prices are known."""

    layout: DistanceClasses
    # The regions without an index of their own, or all if there are hardly any such.
    estimated: Mask
    # Over the products observed in a region; NaN where there are none.
    observed_index: Floats
    structure: SpatialPattern
    true_index: Floats | None
    truth_scores: dict[str, float] | None


def whole_map(result: IndexResult) -> WholeMap:
    observed, weights = result.imputation.observed, result.weights
    broad = broadly_surveyed(observed, weights)
    if broad.sum() < _MIN_REGIONS:
        raise InputError(
            Message(
                "The chosen groups are quoted in fewer than {fewest} regions, which show no spatial pattern. "
                "Choose more groups.",
                fewest=_MIN_REGIONS,
            )
        )
    layout = lay_out(result.survey.regions.positions_km, broad)
    estimated = ~broad | layout.whole_map
    prices = result.imputation.prices[:, 0] * observed
    with np.errstate(invalid="ignore"):
        relatives = prices / (prices.sum(axis=1) / observed.sum(axis=1))[:, None]
        observed_index = 100 * (weights @ np.nan_to_num(relatives)) / (weights @ observed)
    structure = structure_of(result.draws, layout.imputed, layout)
    truth = (true_index(result), against_truth(result, estimated)) if has_truth(result) else (None, None)
    return WholeMap(layout, estimated, observed_index, structure, *truth)


@dataclass(frozen=True, eq=False)
class WholeMaps:
    """Several methods on one survey, beside its observed regions."""

    methods: Mapping[str, WholeMap]

    @property
    def _first(self) -> WholeMap:
        """The layout, the observed index and the true one are the same for every method."""
        return next(iter(self.methods.values()))

    @property
    def layout(self) -> DistanceClasses:
        return self._first.layout

    @property
    def estimated_count(self) -> int:
        return int(self._first.estimated.sum())

    @cached_property
    def patterns(self) -> Patterns:
        """The truth and each method in the estimated regions, beside the observed regions."""
        first, layout = self._first, self.layout
        structures = {name: found.structure for name, found in self.methods.items()}
        if first.true_index is not None:
            structures = {TRUTH: structure_of(first.true_index[None], layout.imputed, layout), **structures}
        return Patterns(layout, first.observed_index, structures)

    @cached_property
    def truth(self) -> pd.DataFrame | None:
        """Each method against the true index of a simulated survey, best first."""
        rows = [{"method": name, **m.truth_scores} for name, m in self.methods.items() if m.truth_scores]
        return pd.DataFrame(rows).sort_values("index_rmse", ignore_index=True) if rows else None

    @property
    def notes(self) -> tuple[Note, ...]:
        if self.layout.whole_map:
            message = Message(
                "Nearly every region is surveyed, so Moran's I and the variograms with nothing hidden cover "
                "the whole map, and can hardly differ."
            )
            return (Note("structure-of-whole-map", message),)
        used = len(self.layout.observed) + len(self.layout.imputed)
        message = Message(
            "Moran's I and the variograms rest on an even selection of {count:,} regions.", count=used
        )
        return (Note("structure-of-selection", message),) if used < len(self._first.estimated) else ()
