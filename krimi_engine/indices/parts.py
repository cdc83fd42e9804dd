"""The Lowe index taken apart by group, so that any choice of groups is a sum that needs no price."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.indices.choice import product_weights, region_weights
from krimi_engine.indices.lowe import priced, reference_prices, spending_at
from krimi_engine.indices.options import LOWE
from krimi_engine.indices.result import IndexResult
from krimi_engine.survey.model import group_members


@dataclass(frozen=True, eq=False)
class Part:
    """A group's index against the mean. `draws` and `within` are (imputation, region), `base` (imputation,).

    The index of several groups is the mean of their `draws`, weighted by `base`.
    """

    base: Floats
    draws: Floats
    within: Floats | None


@dataclass(frozen=True, eq=False)
class GroupParts:
    """The fewer groups are chosen, the more products keep their outlying quotes out of the reference.

    So there are several `parts`. One holds while the chosen groups' `weight` adds up to less than its entry
    of `below`, and the last such counts.
    """

    weight: float
    parts: tuple[Part, ...]
    below: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class IndexParts:
    """The parts' `within` lacks what common shops add. `shared` has that by region, in points²: for a group
    with itself the variance, and for two groups twice their covariance."""

    groups: tuple[GroupParts, ...]
    shared: dict[tuple[int, int], Floats]


def is_a_sum(result: IndexResult) -> bool:
    choice = result.choice
    return choice.index_formula == LOWE and choice.benchmark is None and bool(result.has_index.all())


def index_parts(result: IndexResult, groups: Sequence[str]) -> IndexParts:
    """Of a result that `is_a_sum`, for groups that do not overlap."""
    imputation, choice = result.imputation, result.choice
    weights = product_weights(imputation.basket, choice)
    mean, excess, spill = reference_prices(imputation, weights, region_weights(result.survey.regions, choice))

    def quantities(members: Mask, winsorised: Mask) -> tuple[Floats, Floats]:
        reference = mean - (excess * winsorised)[:, None]
        spent = spending_at(reference, imputation, weights * members)
        return spent.sum(axis=0), 100 * spent / spent.sum(axis=0) / reference

    found, amounts, apart = [], [], replace(imputation, shared_errors=None)
    for members in (group_members(imputation.basket, group) for group in groups):
        weight = float(weights @ members)
        steps = np.unique(spill[members & (spill > weight) & (spill <= 1)])[::-1]
        states = [quantities(members, chosen) for chosen in (spill > 1, *(spill >= step for step in steps))]
        parts = tuple(Part(base, *priced(apart, amount)) for base, amount in states)
        found.append(GroupParts(weight, parts, (2.0, *steps.tolist())))
        amounts.append(states[0][1].mean(axis=1, keepdims=True))

    shared: dict[tuple[int, int], Floats] = {}
    first = imputation.prices[:, 0]
    if imputation.shared_errors is not None and imputation.sampling_variance is not None:
        own = [imputation.shared_variance(amount * first) for amount in amounts]
        shared = {(at, at): variance for at, variance in enumerate(own)}
        for a, b in combinations(range(len(groups)), 2):
            shared[a, b] = imputation.shared_variance((amounts[a] + amounts[b]) * first) - own[a] - own[b]
    return IndexParts(tuple(found), shared)
