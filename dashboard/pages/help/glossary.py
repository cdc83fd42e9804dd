"""The words that the dashboard cannot do without, in plain language."""

import streamlit as st

from krimi_engine.core.messages import Message

from ...widgets.text import heading, plain, say, title

# Each entry is its term in bold, then what it means.
_READING = (
    Message(
        "**Price level, index** · What a fixed basket costs in a region, with the reference at 100. At 108 "
        "it is 8 % more expensive."
    ),
    Message("**Point** · One step of the price level: from 104 to 106 is two points."),
    Message("**Reference** · What stands at 100: the average of all regions, unless you choose otherwise."),
    Message(
        "**Basket, weight** · The products that are compared, and each one's share of household spending."
    ),
    Message(
        "**Product group, COICOP** · The international classification of spending into food, housing, "
        "transport and so on."
    ),
    Message("**Price quote** · One price of one product, noted in one shop."),
    Message(
        "**Surveyed, estimated** · A surveyed price was collected on the spot, and an estimated "
        "one is inferred from other regions. A region is surveyed if it has at least half of "
        "what the best-covered one has, and surveyed in part with less."
    ),
    Message(
        "**Very likely, 95 % interval** · The span that should hold the true figure 19 times in 20, if the "
        "method suits the data."
    ),
    Message(
        "**Undecided** · The data do not settle which is more expensive. It does not mean that prices are "
        "equal."
    ),
    Message(
        "**Rank** · The place in the order from most expensive (1) to cheapest. Middle ranks are seldom "
        "firm, since many regions lie close together."
    ),
    Message("**Nominal, real** · An amount as paid, and the same amount after allowing for local prices."),
    Message(
        "**Simulated prices** · Prices made up by a program to show the methods. Never quote them as facts."
    ),
)
_METHODS = (
    Message(
        "**Imputation, m** · One plausible filling of all the missing prices. Multiple imputation makes m of "
        "them, and their differences show what is not known."
    ),
    Message(
        "**Kriging** · Estimating a price from surveyed places, with more weight on those nearby. KriMI is "
        "kriging with multiple imputation."
    ),
    Message(
        "**Joint model** · The method that estimates all products together, because an expensive place is "
        "expensive in most things."
    ),
    Message(
        "**Covariate, trend** · A fact known for every region, such as income, and the part of prices that "
        "it explains."
    ),
    Message(
        "**Correlation function, range** · How the likeness of prices fades with distance, and the distance "
        "at which almost none is left."
    ),
    Message("**Variogram** · A chart of how much regions differ against how far apart they lie."),
    Message(
        "**Standard error, variance** · The typical distance of an estimate from the truth, and its square."
    ),
    Message(
        "**Within and between variance** · The uncertainty from visiting only some shops, and that from "
        "having to estimate prices. Rubin's rules add the two."
    ),
    Message("**Missing information** · The share of a region's uncertainty that is due to estimated prices."),
    Message(
        "**Monte Carlo error** · How much a figure would change if the random imputations were drawn again. "
        "It falls as m grows."
    ),
    Message(
        "**Lowe index** · The formula used here: the same basket is priced in every region, so all "
        "comparisons agree with each other."
    ),
    Message("**Screening** · Leaving out products with too few or too erratic prices."),
    Message(
        "**CPD** · The official way to compare surveyed places: each price is a product's usual "
        "price times its region's level."
    ),
    Message("**Coverage** · How often intervals hold the true figure when they are put to the test."),
)


def show() -> None:
    title(Message("Glossary"))
    sections = {
        Message("Reading the results"): _READING,
        Message("Behind the results"): _METHODS,
    }
    for column, (name, entries) in zip(st.columns(2, gap="large"), sections.items(), strict=True):
        with column:
            heading(name)
            for entry in sorted(entries, key=lambda entry: plain(entry).replace("Ü", "U")):
                say(entry)
