"""A model of one period, on a survey that has several."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message
from krimi_engine.imputation.models.interface import Centres, Diagnostics, Fit, Model, PriceBlock, draw_tables
from krimi_engine.imputation.options import Options, Remember, afresh
from krimi_engine.imputation.prepared.periods import PanelQuotes
from krimi_engine.imputation.prepared.prices import PreparedPrices, prepare_prices
from krimi_engine.io.regions import Regions
from krimi_engine.parallel.workers import ONE_CORE, Workers, interpreter_bound, single_threaded_blas
from krimi_engine.survey.model import Survey


@dataclass(frozen=True)
class ByPeriod:
    """Fits `model` to each period that was asked for, on that period's quotes alone."""

    model: Model

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def title(self) -> Message:
        return self.model.title

    @property
    def uses(self) -> frozenset[str]:
        return self.model.uses

    def fit(self, prices: PreparedPrices, workers: Workers, remembered: Remember) -> Fit:
        latest, panel = self.model.fit(prices, workers, remembered), prices.panel
        assert panel is not None
        earlier = _Earlier(self.model, prices.survey.regions, prices.basket, prices.options, panel)
        positions = [panel.periods.index(period) for period in prices.series if period != panel.periods[-1]]
        return _FitByPeriod(latest, earlier, positions)


@dataclass(frozen=True, eq=False)
class _Earlier:
    model: Model
    regions: Regions
    basket: pd.DataFrame
    options: Options
    panel: PanelQuotes


@dataclass(frozen=True, eq=False)
class _FitByPeriod:
    """An earlier period is fitted where it is drawn, so that only one such fit is held at a time."""

    latest: Fit
    earlier: _Earlier
    positions: list[int]

    @property
    def diagnostics(self) -> Diagnostics:
        return self.latest.diagnostics

    @property
    def centres(self) -> Centres | None:
        return self.latest.centres

    def draw(self, m: int, seed: int, workers: Workers) -> Iterator[PriceBlock]:
        yield from self.latest.draw(m, seed, workers)
        earlier = replace(self.earlier, options=replace(self.earlier.options, m=m, seed=seed))
        yield from workers.map(_period_alone, earlier, self.positions)


@interpreter_bound
def _period_alone(earlier: _Earlier, at: int) -> PriceBlock:
    options = earlier.options
    seed = options.seed if options.m == 1 else (options.seed + at + 1) % 2**63
    alone = replace(
        options, seed=seed, periods=None, screening="keep", screen=False, leave_out=(), confirm=()
    )
    with single_threaded_blas():
        prices = prepare_prices(Survey(earlier.regions, earlier.panel.at_one_mix(at), earlier.basket), alone)
        table = draw_tables(earlier.model.fit(prices, ONE_CORE, afresh), prices, ONE_CORE).tables[-1]
    return PriceBlock(np.arange(len(table)), table, period=at - len(earlier.panel.periods))
