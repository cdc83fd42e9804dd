"""What the quotes alone say: which regions count as surveyed, and how far their price levels spread."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.core.messages import Message
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.model import Survey


@dataclass(frozen=True, eq=False)
class SurveyExtent:
    """A region is `surveyed` if its quotes cover at least half of what the best-covered region's do."""

    surveyed: Mask
    partly: Mask
    # Of the surveyed regions, over the products that each one has.
    rough_index: Floats

    @classmethod
    def of(cls, survey: Survey) -> "SurveyExtent":
        cells, weights = Cells.of(survey), survey.basket["weight"].to_numpy(dtype=float)
        prices = cells.on_map(cells.medians(cells.price), len(survey.regions))
        seen = np.isfinite(prices)
        coverage = (weights + 1e-12) @ seen
        surveyed = counts_as_surveyed(coverage)
        relatives = np.nan_to_num(prices / np.nanmedian(prices, axis=1, keepdims=True))
        return cls(
            surveyed,
            seen.any(axis=0) & ~surveyed,
            100 * ((weights + 1e-12) @ relatives)[surveyed] / coverage[surveyed],
        )

    @property
    def counted(self) -> Message:
        """The one wording for how many regions were surveyed."""
        counts = Message("{some:,} of {all:,} regions", some=int(self.surveyed.sum()), all=len(self.surveyed))
        return (
            Message("{counts} ({partly:,} more in part)", counts=counts, partly=int(self.partly.sum()))
            if self.partly.any()
            else counts
        )


# A region counts as surveyed if it has this share of what the best-surveyed region has.
_SURVEYED_SHARE = 0.5


def counts_as_surveyed(coverage: Floats) -> Mask:
    return np.asarray(coverage >= _SURVEYED_SHARE * coverage.max())


_extents: WeakKeyDictionary[Survey, SurveyExtent] = WeakKeyDictionary()


def extent_of(survey: Survey) -> SurveyExtent:
    """The one answer to which regions are surveyed, for every count, mark and column."""
    if survey not in _extents:
        _extents[survey] = SurveyExtent.of(survey)
    return _extents[survey]
