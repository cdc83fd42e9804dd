"""What a report and a site say beyond the index: groups, money, sources, and how steady the digits are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from krimi_engine.core.messages import Message, Setting, joined, listing, verbatim
from krimi_engine.core.notes import Note
from krimi_engine.indices.inference import seed_reach
from krimi_engine.indices.result import IndexResult, compute_index
from krimi_engine.io.tables.periods import period_name
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.basket_tree import basket_tree
from krimi_engine.reporting.wording import ROLES, group_name
from krimi_engine.survey.model import Survey, group_members
from krimi_engine.survey.products import translated_names
from krimi_engine.survey.quotes import WFP_CREDIT, WFP_LICENCE, WFP_PUBLISHER


def group_shares(result: IndexResult) -> dict[str, float]:
    """The groups that make up the index, with their weights. A single one is split into its classes."""
    basket = result.imputation.basket
    groups = result.choice.groups or sorted({*basket["group"]})
    if len(groups) == 1:
        tree = basket_tree(result.survey)
        groups = [part.code for one in tree if one.code == groups[0] for part in one.classes] or groups
    members = {group: group_members(basket, group) for group in groups}
    shares, taken = {}, np.zeros(len(basket), dtype=bool)
    # A chosen class may lie inside a chosen group.
    for group in sorted(members, key=lambda group: -members[group].sum()):
        if share := float(result.weights @ (members[group] & ~taken)):
            shares[group] = share
        taken |= members[group]
    return {group: shares[group] for group in groups if group in shares}


@dataclass(frozen=True, eq=False)
class GroupIndex:
    code: str
    name: Message
    share: float
    result: IndexResult


def group_indices(result: IndexResult, most: int) -> list[GroupIndex]:
    """Each of the `most` heaviest groups by itself. A published index is met by the whole basket only."""
    shares = group_shares(result)
    heaviest = sorted(shares, key=shares.__getitem__, reverse=True)[:most]
    return [
        GroupIndex(
            group,
            group_name(result.survey, group),
            share,
            compute_index(result.imputation, replace(result.choice, groups=(group,), benchmark=None)),
        )
        for group, share in shares.items()
        if group in heaviest
    ]


def cost_range(result: IndexResult) -> Message | None:
    table = result.index[result.has_index & ~result.too_uncertain]
    if "cost" not in table or table.empty:
        return None
    spec = words.amount_format(table["cost"])
    lowest, highest = (
        Message(
            "{cost}{interval} in {name}",
            cost=words.money(row["cost"], result.survey, spec),
            interval=words.very_likely(row["cost_lower"], row["cost_upper"], spec),
            name=row["name"],
        )
        for row in (table.loc[table["cost"].idxmin()], table.loc[table["cost"].idxmax()])
    )
    return Message("The basket costs from {lowest} to {highest}.", lowest=lowest, highest=highest)


@dataclass(frozen=True)
class Citation:
    what: Message
    files: tuple[str, ...]
    publisher: str
    period: Message | None
    licence: str


def citations(survey: Survey) -> Iterator[Citation]:
    """Of the user's files. Built-in data bring their own credits."""
    names = dict(zip(survey.whole_basket.index, translated_names(survey.whole_basket), strict=True))
    wfp = len(survey.price_sources) == 1 and WFP_CREDIT in survey.credits
    for at, source in enumerate(() if survey.example else survey.price_sources):
        periods = dict.fromkeys(filter(None, (survey.periods[0] if at == 0 else "", source.period)))
        span = periods if survey.history is not None else [source.period] * bool(source.period)
        products = listing((names.get(product, product) for product in source.products), 3, "; ")
        yield Citation(
            Message("{titles}: {note}", titles=ROLES["prices"], note=products),
            source.files,
            source.publisher or WFP_PUBLISHER * wfp,
            joined(map(period_name, span), " – ") if span else None,
            source.licence or WFP_LICENCE * wfp,
        )
    for file in () if survey.example else survey.sources:
        if file.role != "prices" and not (file.role == "regions" and words.has_builtin_map(survey)):
            what = ROLES.get(file.role, verbatim(file.role))
            yield Citation(what, (file.name,), file.publisher or "", None, file.licence or "")


def steadiness(result: IndexResult) -> Message | None:
    if (reach := seed_reach(result)) is None:
        return None
    return Message(
        "The figures rest on {m} random imputations. Another seed would change some last digits: an index by "
        "up to about {index:.1f} points, and an end of its interval by up to about {end:.1f}.",
        m=result.imputation.m,
        index=reach[0],
        end=reach[1],
    )


def publication_notes(result: IndexResult) -> Iterator[Note]:
    if said := steadiness(result):
        advice = Message("More imputations steady them ({m}).", m=Setting("m"))
        yield Note("seed-moves-digits", joined([said, advice], " "))
    uncredited = [each for each in citations(result.survey) if not (each.publisher and each.licence)]
    if uncredited:
        message = Message(
            "The publication does not know the publisher or the licence of {files}. Name them with "
            "{publisher} and {licence}.",
            files=listing(file for each in uncredited for file in each.files),
            publisher=Setting("publisher"),
            licence=Setting("licence"),
        )
        yield Note("sources-uncredited", message)
