"""What an imputation run returns: the completed price tables, before any index is chosen."""

from dataclasses import dataclass

import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.notes import Note
from krimi_engine.imputation.convergence import Convergence
from krimi_engine.imputation.options import Options
from krimi_engine.survey.model import Survey


@dataclass(frozen=True, eq=False)
class Imputation:
    """The m completed tables of regional prices.

    `basket` holds the rows of the survey's basket that passed screening, then the modelled products; arrays
    follow its order and that of the survey's regions. `screening` has a row for every quoted product, as
    `survey.screening.screen` describes. `options` are those asked for, with `m` and `smoothness` resolved.
    """

    survey: Survey
    options: Options
    basket: pd.DataFrame
    # (product, imputation, region)
    prices: Floats
    # (product, region): how many quotes stand behind a price.
    counts: Integers
    # (product, region): the squared relative sampling error of a price; None if no quote is repeated.
    sampling_variance: Floats | None
    screening: pd.DataFrame
    # The range in force, set or estimated; None for a method or a field that has none.
    range_km: float | None
    # Each group's trend, as a formula.
    trends: dict[str, str]
    notes: tuple[Note, ...]
    convergence: Convergence | None = None
    # (product, region): the root mean squared prediction error of a single imputation, in price units.
    prediction_error: Floats | None = None

    @property
    def m(self) -> int:
        return int(self.prices.shape[1])

    @property
    def observed(self) -> Mask:
        return self.counts > 0
