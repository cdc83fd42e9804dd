"""Which products enter the index (thesis 6.2, 6.3)."""

from dataclasses import dataclass, replace
from math import ceil, inf

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Mask
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.notes import Note
from krimi_engine.survey.cells import Cells
from krimi_engine.survey.coicop import is_national
from krimi_engine.survey.products import product_listing

# The thesis's threshold. A small survey cannot meet it, so as the default it gives way.
MIN_QUOTES = 20
# Prices closer than this, in percent, differ by rounding only.
_ROUNDING_PERCENT = 1e-10


@dataclass(frozen=True)
class Thresholds:
    """The default of each switches its rule off."""

    min_quotes: int = 0
    max_variance_ratio: float = inf
    min_variation_percent: float = 0.0
    drop_flat: bool = False
    min_regions: int = 1


THESIS = Thresholds(MIN_QUOTES, 5.0, 0.3, min_regions=2)
NO_RULES = Thresholds()


def screen(
    basket: pd.DataFrame, cells: Cells, thresholds: Thresholds, may_be_flat: Mask | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """A row per product: `quotes`, `regions`, `variance_ratio`, `variation_percent`, `status` and `reason`.

    The status is `kept`, `flat` (kept, and imputed at one price) or `removed`. A product is always flat if
    the basket calls it national, or if it has the very same price in several regions.
    """
    quotes, regions = cells.counts.sum(axis=1), cells.region_counts
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = cells.product_sums(cells.price) / quotes
        inside = cells.product_sums(cells.deviations(cells.price) ** 2) / cells.repeats
        ratio = inside / (cells.across_regions(cells.mean_prices)[1] / (regions - 1))
        variation = 100 * np.sqrt(
            cells.product_sums((cells.price / mean[cells.product] - 1) ** 2) / (quotes - 1)
        )
    constant = variation < _ROUNDING_PERCENT
    ratio[constant | (cells.repeats == 0) | (regions < 2)] = np.nan
    notes: list[Note] = []
    if quotes.max() < thresholds.min_quotes == MIN_QUOTES:
        thresholds = replace(thresholds, min_quotes=ceil(quotes.max() / 2))
        notes.append(_eased_note(thresholds.min_quotes))
    flat = (constant & (regions > 1)) | (variation < thresholds.min_variation_percent)
    flat &= True if may_be_flat is None else may_be_flat
    few, lone = quotes < thresholds.min_quotes, regions < thresholds.min_regions
    rules = [
        _Rule(
            "removed", "screened-unquoted", quotes == 0, Message("no quote in the periods that are in use")
        ),
        _Rule("flat", "national-products", is_national(basket), Message("national, as the basket says")),
        *_rules(thresholds, few, lone, flat, ratio > thresholds.max_variance_ratio),
    ]
    status, reason = np.full(len(basket), "kept", dtype=object), np.full(len(basket), None, dtype=object)
    for rule in rules:
        hit = rule.applies & (status == "kept")
        status[hit], reason[hit] = rule.status, rule.reason
        if hit.any():
            notes.append(_note(rule, basket, hit))
    if (status == "removed").all():
        raise _nothing_left(reason[0])
    figures = {"quotes": quotes, "regions": regions, "variance_ratio": ratio, "variation_percent": variation}
    return pd.DataFrame({**figures, "status": status, "reason": reason}, basket.index, copy=False), notes


@dataclass(frozen=True, eq=False)
class _Rule:
    status: str
    code: str
    applies: Mask
    reason: Message


_ONE_PRICE = Message("the same price everywhere")


def _rules(limits: Thresholds, few: Mask, lone: Mask, flat: Mask, mixed: Mask) -> list[_Rule]:
    """In order: the first rule that applies to a product decides."""
    too_few = Message("fewer than {least:,} quotes", least=limits.min_quotes)
    one_region = Message("quoted in one region only")
    hardly_varies = Message("prices vary by less than {percent:g} %", percent=limits.min_variation_percent)
    if not limits.min_variation_percent:
        hardly_varies = _ONE_PRICE
    not_comparable = Message(
        "the variance inside regions is over {ratio:g} times that between them, so the items are not alike",
        ratio=limits.max_variance_ratio,
    )
    flat_rule = ("removed", "screened-flat") if limits.drop_flat else ("flat", "flat-products")
    return [
        _Rule("removed", "screened-few-quotes", few, too_few),
        _Rule("removed", "screened-one-region", lone, one_region),
        _Rule(*flat_rule, flat, hardly_varies),
        _Rule("removed", "screened-variance-ratio", mixed, not_comparable),
    ]


def _note(rule: _Rule, basket: pd.DataFrame, hit: Mask) -> Note:
    weights = basket["weight"].to_numpy()
    percent = 100 * weights[hit].sum() / (weights.sum() or 1)
    values = {"count": int(hit.sum()), "all": len(basket), "reason": rule.reason, "percent": percent}
    values["names"] = product_listing(basket[hit])
    if rule.status == "flat":
        message = Message(
            "{count:,} of {all:,} products are imputed at one price ({reason}): {names}.", **values
        )
        return Note(rule.code, message)
    message = Message(
        "Screening left out {count:,} of {all:,} products, {percent:.1f} % of the basket "
        "({reason}). Their weight went to their nearest relatives: {names}.",
        **values,
    )
    return Note(rule.code, message, warning=percent > 25)


def _eased_note(least: int) -> Note:
    message = Message(
        "No product has the {usual} quotes that screening usually asks for. It asks for {least} instead, "
        "half as many as the best-surveyed product has.",
        usual=MIN_QUOTES,
        least=least,
    )
    return Note("screening-eased", message, warning=True)


def _nothing_left(reason: Message) -> InputError:
    message = Message(
        "No product passed screening; the first cause is: {reason}. Keep every product ({off}), "
        "or ease its thresholds (such as {threshold}).",
        off=Setting("screening", "keep"),
        threshold=Setting("min_quotes"),
        reason=reason,
    )
    return InputError(message)
