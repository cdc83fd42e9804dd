"""The built-in example: disposable income per head of Germany's districts, from that of their parents."""

import numpy as np

from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.tools.totals.inputs import DisaggregationInput
from krimi_engine.tools.totals.options import DisaggregationOptions

# Pay, wealth and urbanity. None of them is derived from the districts' disposable income.
EXAMPLE_OPTIONS = DisaggregationOptions(
    indicators=("wage", "cars", "log_density"), size="population", mean=True
)
EXAMPLE_INDICATORS = ("wage", "cars", "log_density", "urban", "migration")


def example_input() -> DisaggregationInput:
    """The parents' figures are aggregated from the published district figures, which are the truth."""
    regions = builtin_regions("germany")
    income, people = regions.covariates["income"], regions.covariates["population"]
    parent = regions.labels["parent"]
    figures = (income * people).groupby(parent).sum() / people.groupby(parent).sum()
    return DisaggregationInput(regions, figures, truth=np.asarray(income), sources=regions.sources)
