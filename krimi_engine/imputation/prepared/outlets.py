"""Outlet types: their effects on prices, and each region brought to the usual mix (thesis 6.4.3)."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.prepared.pooling import (
    DEFAULT_SPREAD,
    GROUP_PRIOR_DF,
    geometric_group_variance,
    shrunk,
)
from krimi_engine.survey.cells import Cells

MAX_TYPES = 12
# A type's effect is expected to differ from its group's by about half the spread of the product's prices.
EFFECT_VARIANCE = 0.25


@dataclass(frozen=True, eq=False)
class Outlets:
    """Indicators of the outlet types. For each product its most frequent type is the reference.

    A product has a term for each of its other types. Most have few, so the terms are packed to the left.
    """

    # (product, surveyed region, term): the share of the cell's quotes.
    shares: Floats
    # (product, term, term) and (product, term): products of deviations inside cells, with itself and with y.
    gram: Floats
    score: Floats
    # (product, term): False in the padding.
    used: Mask
    # (product, term): its share of the product's quotes, and the effect that the product's group suggests.
    mix: Floats
    expected: Floats
    # (product, term, type): 1 at the term's type, and -1 at the reference.
    contrasts: Floats
    # Each quote's term, counted from 1. The reference type has 0.
    term: Integers
    # (group, type, type): the posterior covariance of the effects that a group's products share.
    group_covariance: Floats

    def effect_covariance(self, noise: Floats) -> Floats:
        """(product, term, term): the posterior covariance of `effects`."""
        return np.linalg.inv(self.gram / noise[:, None, None] + np.eye(self.gram.shape[1]) / EFFECT_VARIANCE)

    def effects(self, noise: Floats) -> Floats:
        """Each product's effects from comparisons inside regions, shrunk towards its group's."""
        ridge = (noise / EFFECT_VARIANCE)[:, None]
        normal = self.gram + ridge[:, :, None] * np.eye(self.gram.shape[1])
        return np.linalg.solve(normal, (self.score + ridge * self.expected)[:, :, None])[:, :, 0]

    def explained(self, effects: Floats) -> Floats:
        """By how much the effects lower the sum of squares inside regions."""
        return np.asarray(np.einsum("jk,jk->j", effects, 2 * self.score - np.matvec(self.gram, effects)))


def outlet_terms(cells: Cells, deviations: Floats, groups: Integers) -> tuple[Outlets, list[Note]]:
    """`deviations` are each quote's standardised value less the mean of its cell."""
    outlet, notes = _common_types(cells)
    (products, places), types = cells.counts.shape, int(outlet.max()) + 1
    kind = cells.product * types + outlet
    frequency = np.bincount(kind, minlength=products * types).reshape(products, types)
    size = int((frequency > 0).sum(axis=1).max())
    order = np.argsort(-frequency, axis=1, kind="stable")
    term = np.argsort(order, axis=1).take(kind)

    def summed(rows: Integers, shape: tuple[int, ...], values: Floats) -> Floats:
        sums = np.bincount(term * prod(shape) + rows, values, size * prod(shape))
        return np.ascontiguousarray(np.moveaxis(sums.reshape(size, *shape)[1:], 0, -1), dtype=float)

    totals = np.take_along_axis(frequency, order[:, 1:size], axis=1)
    used, score = totals > 0, summed(cells.product, (products,), deviations)
    shares = summed(cells.cell, (products, places), cells.unweighted.share)
    gram = totals[:, :, None] * np.eye(size - 1) - shares.mT * cells.counts[:, None] @ shares
    indicators = np.eye(types)[order[:, :size]]
    contrasts = (indicators[:, 1:] - indicators[:, :1]) * used[:, :, None]
    member = (groups == np.arange(groups.max() + 1)[:, None]).astype(float)
    pooled = np.tensordot(member, contrasts.mT @ gram @ contrasts, 1) + np.eye(types) / EFFECT_VARIANCE
    covariance = np.linalg.inv(pooled)
    expected = np.matvec(contrasts, np.matvec(covariance, member @ np.vecmat(score, contrasts))[groups])
    mix = totals / frequency.sum(axis=1, keepdims=True)
    return Outlets(shares, gram, score, used, mix, expected, contrasts, term, covariance), notes


def _common_types(cells: Cells) -> tuple[Integers, list[Note]]:
    """Types numbered by frequency. Quotes without a type form one, and so do the rarest if they are many."""
    frequency = np.bincount(cells.outlet + 1, minlength=len(cells.outlet_types) + 1)
    rank = np.argsort(np.argsort(-frequency, kind="stable"))
    notes = []
    if frequency[0] and frequency[1:].any():
        message: Message = Plural(
            "{count:,} quote has no outlet type, and counts as a type of its own.",
            "{count:,} quotes have no outlet type, and count as a type of their own.",
            count=int(frequency[0]),
        )
        notes.append(Note("outlet-type-missing", message))
    if (frequency > 0).sum() > MAX_TYPES:
        rare = (rank[1:] >= MAX_TYPES - 1) & (frequency[1:] > 0)
        message = Message(
            "The rarest outlet types count as one: {types}.",
            types=listing(np.array(cells.outlet_types)[rare]),
        )
        notes.append(Note("outlet-types-merged", message))
    return np.minimum(rank, MAX_TYPES - 1)[cells.outlet + 1], notes


def outlet_note(outlet: str) -> Note:
    if outlet == "mode":
        message = Message(
            "Outlet type enters the model, and prices are imputed for each product's most frequent type."
        )
    else:
        message = Message(
            "Outlet type enters the model, and prices are imputed for each product's usual mix of types."
        )
    return Note("outlet-type", message)


@dataclass(frozen=True, eq=False)
class MixAdjustment:
    """`factor` multiplies each quote. The rest is the relative error that its estimate gives a cell."""

    factor: Floats
    # (product, surveyed region): the whole of it, as a variance. A flat product is not adjusted.
    variance: Floats
    # (cell, independent standard normal error): the part that the products of a group share.
    shared: sparse.coo_array
    # Whether some group has types that never meet in a region, so that their effect is unknown.
    confounded: bool


def mix_adjustment(
    cells: Cells, groups: Integers, flat: Mask, options: Options, current: Mask | None = None
) -> MixAdjustment | None:
    """Effects come from comparisons inside regions alone. None if no product has two types.

    Of several periods' quotes, those marked `current` give the mix to which all are brought.
    """
    if (cells.outlet == cells.outlet[0]).all():
        return None
    plain = cells.unweighted
    deviations = plain.deviations(np.log(cells.price))
    squares = cells.product_sums(deviations**2)
    prior = geometric_group_variance(squares, cells.repeats, groups, DEFAULT_SPREAD**2)
    spread = np.sqrt(shrunk(squares, cells.repeats, prior, GROUP_PRIOR_DF))
    outlets, _ = outlet_terms(plain, deviations / spread[cells.product], groups)
    if not outlets.used.any():
        return None
    noise = np.ones(cells.products)
    left = squares / spread**2 - outlets.explained(outlets.effects(noise))
    noise = np.clip(shrunk(left, cells.repeats, noise, GROUP_PRIOR_DF), 0.01, 1)
    effects = spread[:, None] * outlets.effects(noise)

    terms = outlets.used.shape[1] + 1
    frequency = np.bincount(cells.product * terms + outlets.term, current, cells.products * terms)
    frequency = frequency.reshape(-1, terms)
    if options.outlet == "mode":
        frequency = np.eye(terms)[frequency.argmax(axis=1)]
    target = (frequency / frequency.sum(axis=1, keepdims=True))[:, 1:]
    usual = (
        np.vecdot(target, effects) if options.geometric else np.log1p(np.vecdot(target, np.expm1(effects)))
    )
    of_terms = np.column_stack([usual, usual[:, None] - effects]) * ~flat[:, None]
    factor = np.exp(of_terms).take(cells.product * of_terms.shape[1] + outlets.term)

    # (product, surveyed region, term). The reference type's share is what the others leave.
    adjusted = (cells.counts > 0) & (outlets.used[:, :1] & ~flat[:, None])
    departure = (outlets.shares - target[:, None]) * (spread[:, None] * adjusted)[:, :, None]
    roots = outlets.contrasts @ np.linalg.cholesky(outlets.group_covariance)[groups]
    covariance = outlets.effect_covariance(noise) + roots @ roots.mT
    variance = np.einsum("jrk,jrk->jr", departure @ covariance, departure)
    shared = _shared_errors(departure @ roots, groups)
    compared = np.bincount(groups, np.trace(outlets.gram, axis1=1, axis2=2)) > 1e-9
    return MixAdjustment(factor, variance, shared, bool((outlets.used.any(axis=1) & ~compared[groups]).any()))


def _shared_errors(loadings: Floats, groups: Integers) -> sparse.coo_array:
    """From (product, surveyed region, type) loadings. Each region has its own errors for each group."""
    products, places, types = loadings.shape
    entries = np.flatnonzero(loadings != 0)
    cell, count = entries // types, groups.max() + 1
    first_error = (np.arange(places) * count + groups[:, None]) * types
    error = first_error.take(cell) + entries - cell * types
    return sparse.coo_array(
        (loadings.take(entries), (cell, error)), (products * places, places * count * types)
    )
