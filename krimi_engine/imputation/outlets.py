"""Outlet types as terms of a product's model (thesis 6.4.3)."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.survey.cells import Cells

MAX_TYPES = 12
# A type's effect is expected to differ from its group's by about half the spread of the product's prices.
EFFECT_VARIANCE = 0.25


@dataclass(frozen=True, eq=False)
class Outlets:
    """Indicators of the outlet types. For each product its most frequent type is the reference."""

    # (product, surveyed region, type): the share of the cell's quotes.
    shares: Floats
    # (product, type, type) and (product, type): products of deviations inside cells, with itself and with y.
    gram: Floats
    score: Floats
    # (product, type): whether the type occurs and is not the reference.
    used: Mask
    # (product, type): its share of the product's quotes, and the effect that the product's group suggests.
    mix: Floats
    expected: Floats
    # Each product's reference type, and each quote's type.
    reference: Integers
    kind: Integers
    # (group, type, type): the posterior covariance of the effects that a group's products share.
    group_covariance: Floats

    def effect_covariance(self, noise: Floats) -> Floats:
        """(product, type, type): the posterior covariance of `effects`."""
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
    types = int(outlet.max()) + 1 if outlet.any() else 0
    products, places = cells.counts.shape

    def summed(rows: Integers, size: int, values: Floats | None) -> Floats:
        """(row, type)"""
        if not types:
            return np.zeros((size, 0))
        sums = np.bincount(rows * types + outlet, values, size * types)
        return np.asarray(sums, dtype=float).reshape(size, types)

    totals, score = summed(cells.product, products, None), summed(cells.product, products, deviations)
    shares = summed(cells.cell, cells.counts.size, cells.unweighted.share).reshape(products, places, types)
    gram = totals[:, :, None] * np.eye(types) - (shares * cells.counts.astype(float)[:, :, None]).mT @ shares
    member = (groups == np.arange(groups.max() + 1)[:, None]).astype(float)
    pooled = np.tensordot(member, gram, 1) + np.eye(types) / EFFECT_VARIANCE
    expected = np.linalg.solve(pooled, (member @ score)[:, :, None])[groups, :, 0]
    used = totals > 0
    commonest = totals.argmax(axis=1) if types else np.zeros(products, dtype=int)
    if types:
        reference = (np.arange(products), commonest)
        used[reference] = False
        shares[reference[0], :, commonest] = 0
        expected -= expected[reference][:, None]
    mix = totals / cells.counts.sum(axis=1, keepdims=True)
    gram *= used[:, :, None] & used[:, None]
    terms = (shares, gram, score * used, used, mix * used, expected * used)
    return Outlets(*terms, commonest, outlet, np.linalg.inv(pooled)), notes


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
