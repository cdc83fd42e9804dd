"""Moves the weight of products that the index lacks to their nearest relatives."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask


def is_national(basket: pd.DataFrame) -> Mask:
    if "national" not in basket:
        return np.zeros(len(basket), dtype=bool)
    return np.asarray(basket["national"].eq(True))


def inherited_share(basket: pd.DataFrame) -> Floats:
    """The part of each product's weight that stands in for products without a price."""
    return np.asarray(basket.get("inherited", pd.Series(0.0, basket.index)).fillna(0), dtype=float)


def move_weights(basket: pd.DataFrame, gone: pd.DataFrame) -> pd.DataFrame:
    """`basket` with the weight of the rows `gone` added, and the column `inherited`.

    Both have `weight`, `group`, `code` and perhaps `weight_group`: the group whose weight was given. The
    heirs are the products of the same weight group, among them those of the same group, and among them those
    with the longest common COICOP code. They share in proportion to their weights.
    """
    gone, weights = gone[gone["weight"] > 0], basket["weight"].to_numpy(dtype=float)
    if gone.empty or not weights.any():
        return basket
    kin, received = ["weight_group", "group", "code"], np.zeros(len(basket))
    heirs = basket.reindex(columns=kin, fill_value="").astype(object).fillna("").to_numpy(dtype=str).T
    lost = (
        gone["weight"]
        .groupby([gone.get(name, pd.Series("", gone.index)).astype(object).fillna("") for name in kin])
        .sum()
    )
    kinships = [np.where(weights > 0, _nearness(heirs, *kind), -1).astype(np.int16) for kind in lost.index]
    # The nearest first, so that a far heir's share counts what it has inherited from its own kin.
    for nearness, weight in sorted(zip(kinships, lost, strict=True), key=lambda pair: -pair[0].max()):
        shares = (weights + received) * (nearness == nearness.max())
        received += weight * shares / shares.sum()
    total = weights + received
    inherited = (received + weights * inherited_share(basket)) / np.where(total > 0, total, 1)
    return basket.assign(weight=total, inherited=inherited)


def _nearness(heirs: np.ndarray, weight_group: str, group: str, code: str) -> Integers:
    nearness = 1000 * ((heirs[0] == weight_group) & bool(weight_group)) + 100 * (heirs[1] == group)
    # A division takes two digits, so one in common is no kinship.
    for length in range(2, len(code) + 1):
        nearness += np.char.startswith(heirs[2], code[:length])
    return np.asarray(nearness)
