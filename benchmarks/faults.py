"""Surveys with a known truth, each with one of the faults of real surveys, as a user's files would hold
them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import krimi_engine
from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.geometry import distances_km
from krimi_engine.survey.model import Survey

_PRODUCTS, _SURVEYED, _SHOPS = 24, 24, 3


@dataclass
class World:
    """`logs` (product, region) are the true log prices, and `errors` (product, region, shop) a quote's."""

    regions: Regions
    rng: np.random.Generator
    logs: Floats
    errors: Floats
    quoted: Mask
    basket: pd.DataFrame
    weights: Floats
    labels: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def plain(cls, rng: np.random.Generator) -> "World":
        """A level that covariates partly explain, 4 % of a product's own, and quotes that scatter by 10 %."""
        regions = builtin_regions("bavaria")
        root = np.linalg.cholesky(
            0.7 * 0.05 ** (distances_km(regions.positions_km) / 150) + 0.3 * np.eye(len(regions))
        )
        fields = rng.standard_normal((_PRODUCTS + 1, len(regions))) @ root.T
        level = 0.04 * (0.8 * _wealth(regions) + 0.6 * fields[-1])
        logs = 2 + rng.uniform(0.5, 1.5, (_PRODUCTS, 1)) * level + 0.04 * fields[:-1]
        errors = 0.1 * rng.standard_normal((*logs.shape, _SHOPS))
        quoted = np.zeros(errors.shape, dtype=bool)
        quoted[:, rng.choice(len(regions), _SURVEYED, replace=False)] = True
        numbers = np.arange(_PRODUCTS)
        basket = pd.DataFrame(
            {"product": [f"p{n:02}" for n in numbers], "group": [f"g{n // 6}" for n in numbers]}
        )
        return cls(regions, rng, logs, errors, quoted, basket.assign(weight=1.0), np.ones(_PRODUCTS))

    @property
    def surveyed(self) -> Integers:
        return np.flatnonzero(self.quoted.any(axis=(0, 2)))

    def survey(self) -> Survey:
        product, region, shop = np.nonzero(self.quoted)
        quotes = self.basket.filter(["product", "group"]).iloc[product].reset_index(drop=True)
        prices = np.exp(self.logs[product, region] + self.errors[product, region, shop])
        quotes = quotes.assign(region=np.array(self.regions.keys)[region], price=prices, simulated=True)
        quotes = quotes.assign(**{name: labels[region, shop] for name, labels in self.labels.items()})
        basket = self.basket
        if "group_weight" in basket:
            basket = basket.groupby("group", as_index=False).agg(weight=("group_weight", "first"))
        return krimi_engine.load(quotes, self.regions, basket)

    def true_index(self) -> Floats:
        prices = np.exp(self.logs)
        return np.asarray(
            100 * self.weights @ (prices / prices.mean(axis=1, keepdims=True)) / self.weights.sum()
        )

    def with_rents(self, count: int) -> None:
        """The first products differ much between regions, and have 30 % of the weight."""
        self.logs[:count] += 0.15 * _wealth(self.regions)
        self.weights = np.append(
            np.full(count, 30 / count), np.full(_PRODUCTS - count, 70 / (_PRODUCTS - count))
        )
        self.basket["weight"] = self.weights


def _wealth(regions: Regions) -> Floats:
    covariates = regions.covariates[["income", "log_density"]]
    total = ((covariates - covariates.mean()) / covariates.std()).sum(axis=1)
    return np.asarray(total / total.std())


def _uniform_goods(world: World) -> None:
    world.logs[18:] = 2


def _national_prices(world: World) -> None:
    world.logs[18:], world.errors[18:] = 2, 0
    world.quoted[21:] = False
    world.basket["national"] = np.arange(_PRODUCTS) >= 21


def _thin_housing(world: World) -> None:
    world.with_rents(6)
    world.quoted[2:6, world.surveyed[4:]] = False
    world.basket["group_weight"] = np.where(world.basket["group"] == "g0", 30, 70 / 3)


def _few_quotes(world: World) -> None:
    world.quoted[:, world.surveyed[13:]] = False
    world.quoted[:, world.surveyed[5:], 1:] = False


def _typing_errors(world: World) -> None:
    world.with_rents(1)
    first, second = world.rng.choice(world.surveyed, 2, replace=False)
    world.errors[0, [first, second], 0] += np.log([10, 3])


def _shops(world: World) -> None:
    world.errors += 0.05 * world.rng.standard_normal(world.errors.shape[1:])
    world.labels["outlet"] = np.tile(["a", "b", "c"], (len(world.regions), 1))


def _outlet_mix(world: World) -> None:
    discounter = world.rng.random(world.errors.shape[1:]) < world.rng.random((len(world.regions), 1))
    world.errors -= 0.16 * discounter
    world.labels["outlet_type"] = np.where(discounter, "discounter", "supermarket")


def _cities(world: World) -> None:
    urban = world.regions.covariates["urban"].to_numpy() > 0
    world.logs += world.rng.normal(0, 0.05) * urban
    world.quoted[:] = False
    world.quoted[:, world.rng.choice(np.flatnonzero(urban), 19, replace=False)] = True


def _quantities(world: World) -> None:
    world.with_rents(1)
    world.quoted[0, world.surveyed[np.argsort(_wealth(world.regions)[world.surveyed])[:6]]] = False
    world.basket = world.basket.rename(columns={"weight": "quantity"})
    world.weights = world.weights * np.exp(world.logs).mean(axis=1)


def _single_quotes(world: World) -> None:
    world.quoted[:, :, 1:] = False


FAULTS: dict[str, tuple[str, Callable[[World], None]]] = {
    "uniform-goods": ("A quarter of the goods cost the same everywhere", _uniform_goods),
    "national": ("A quarter have one national price, half of them unquoted", _national_prices),
    "thin-housing": ("Housing has a given weight and thin products", _thin_housing),
    "few-quotes": ("Thirteen districts, and under 25 quotes a product", _few_quotes),
    "typing-errors": ("One rent is ten times too high, and one three times", _typing_errors),
    "shops": ("Three shops supply all products", _shops),
    "outlet-mix": ("Some districts are quoted at discounters only", _outlet_mix),
    "cities-only": ("Only cities are surveyed, and they differ", _cities),
    "quantities": ("A basket of quantities, with rents from rich districts", _quantities),
    "single-quotes": ("One quote in each cell", _single_quotes),
    "rents": ("Rent has 30 % of the weight", lambda world: world.with_rents(1)),
}


def survey_with(fault: str, rng: np.random.Generator) -> tuple[Survey, Floats]:
    """The survey and its true index."""
    world = World.plain(rng)
    FAULTS[fault][1](world)
    return world.survey(), world.true_index()
