"""Panels with a known truth, and the troubles of real ones in any combination."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import krimi_engine
from tests.imputation.surveys import grid_map, key

SIDE, PRODUCTS, MONTHS = 6, 12, 10
REGIONS, MAP = SIDE**2, grid_map(SIDE)
WEIGHTS = np.r_[25, np.full(PRODUCTS - 1, 75 / (PRODUCTS - 1))]
NAMES = np.array([f"P{number:02}" for number in range(PRODUCTS)])
GROUPS = np.array(["rent", *(f"g{number % 2}" for number in range(1, PRODUCTS))])
BASKET = pd.DataFrame({"product": NAMES, "group": GROUPS, "weight": WEIGHTS})
PERIODS = np.array([f"2023-{month + 1:02}" for month in range(MONTHS)])
TROUBLES = (
    *("shops that stay", "unnamed shops", "drifting mix", "late rent", "season", "capital", "shock"),
    *("gaps", "typo", "repeated rows", "unsurveyed", "inflation"),
)
CAPITAL, SHOCKED, UNSURVEYED = 7, [3, 17, 31], [5, 14, 22, 29]


@dataclass(frozen=True)
class Panel:
    quotes: pd.DataFrame
    # (product, region, month)
    prices: np.ndarray

    @property
    def index(self):
        """(region, month)"""
        return 100 * np.average(self.prices / self.prices.mean(axis=1, keepdims=True), 0, WEIGHTS)

    @property
    def level(self):
        return 100 * np.average(self.prices / self.prices[:, :, :1].mean(axis=1, keepdims=True), 0, WEIGHTS)


def some_troubles(seed, *always, without=()):
    """Each of the others with a chance of one half."""
    drawn = np.random.default_rng([seed, 1]).random(len(TROUBLES)) < 0.5
    return {*always, *(name for name, has in zip(TROUBLES, drawn, strict=True) if has)} - {*without}


def panel(seed, troubles=(), shops=3, noise=0.05):
    rng = np.random.default_rng(seed)

    def field(shared, own):
        return shared * rng.normal(size=REGIONS) + own * rng.normal(size=(PRODUCTS, REGIONS))

    fading = [field(0.02, 0.03)]
    for _ in range(MONTHS - 1):
        fading.append(0.8 * fading[-1] + 0.6 * field(0.02, 0.03))
    logs = rng.normal(2, 1, (PRODUCTS, 1, 1)) + field(0.05, 0.05)[..., None] + np.stack(fading, axis=2)
    logs += 0.02 * np.arange(MONTHS) * ("inflation" in troubles)
    logs[0, CAPITAL] += np.log(3) * ("capital" in troubles)
    logs[:, SHOCKED, -1] += 0.2 * ("shock" in troubles)
    product, region, month, shop = np.indices((*logs.shape, shops)).reshape(4, -1)
    errors = noise * rng.normal(size=len(shop))
    if "shops that stay" in troubles and shops > 1:
        errors += 0.06 * rng.normal(size=(REGIONS, shops))[region, shop]
        errors += 0.03 * rng.normal(size=(PRODUCTS, REGIONS, shops))[product, region, shop]
    quotes = pd.DataFrame({"region": [*map(key, region)], "product": NAMES[product], "date": PERIODS[month]})
    if "unnamed shops" not in troubles or "shops that stay" in troubles:
        quotes["outlet"] = shop.astype(str)
    if "drifting mix" in troubles and shops > 1:
        cheap = rng.random((REGIONS, shops, MONTHS)) < np.linspace(0.2, 0.6, MONTHS)
        quotes["outlet_type"] = np.where(cheap[region, shop, month], "discounter", "supermarket")
        errors -= 0.2 * cheap[region, shop, month]
    quotes["price"] = np.exp(logs[product, region, month] + errors)
    lacking = {
        "late rent": (product == 0) & (month == MONTHS - 1),
        "season": (product == 1) & (month % 6 > 2),
        "shock": np.isin(region, SHOCKED) & (product >= PRODUCTS // 2) & (month == MONTHS - 1),
        "gaps": (rng.random(logs.shape) < 0.15)[product, region, month] & ~np.isin(region, SHOCKED),
        "unsurveyed": np.isin(region, UNSURVEYED),
    }
    quotes = quotes[
        ~np.any([np.zeros(len(shop)), *(lacking[name] for name in lacking if name in troubles)], 0)
    ]
    if "typo" in troubles:
        quotes.loc[rng.choice(quotes.index[quotes["date"] < PERIODS[-2]]), "price"] *= 10
    if "repeated rows" in troubles:
        quotes = pd.concat([quotes, quotes.sample(5, random_state=seed)])
    return Panel(quotes.reset_index(drop=True), np.exp(logs))


def lapsed(quotes, regions, months):
    return quotes[~quotes["region"].isin(map(key, regions)) | (quotes["date"] < PERIODS[-months])]


def impute(quotes, basket=BASKET, **options):
    return krimi_engine.impute(krimi_engine.load(quotes, MAP, basket), cores=1, **options)


def holds(table, truth, low="lower", high="upper"):
    return ((table[low] <= truth) & (truth <= table[high])).to_numpy()
