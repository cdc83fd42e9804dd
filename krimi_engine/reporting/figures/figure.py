"""The figure, and the words that it takes wherever it goes."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from krimi_engine.core.languages import Language
from krimi_engine.core.memory import cached_property
from krimi_engine.core.messages import Message, joined, verbatim
from krimi_engine.core.notes import Note
from krimi_engine.io.records import csv_text
from krimi_engine.io.regions import Regions
from krimi_engine.io.simulated import SIMULATED, mark_simulated

# These have a place of their own beside every figure.
_SAID_IN_PLACE = ("single-imputation", "independent-products", "simulated", "no-within-variance")
_PLAIN_WORDS = {
    "not-converged": Message(
        "The calculation had not quite settled, so another run could give somewhat different intervals."
    ),
    "influential-quotes": Message(
        "A few odd prices move their region's figure noticeably. “What was surveyed?” lists them for review."
    ),
    "covariate-effect-unknown": Message(
        "The surveyed regions are all of one kind, such as cities. Figures for the others are much less sure."
    ),
    "covariate-gaps": Message(
        "Some regions lack a figure that helps to predict prices, so their estimates are less sure."
    ),
}
# The notes of these codes cite single prices, shops or rows, or speak to the analyst.
_WITHOUT_CASES = {
    "suspicious-prices": Message("Some prices look like slips of the pen, and may distort their region."),
    "decisions-unmatched": Message("Some of the reviewer's decisions match no quote, and have no effect."),
    "influential-quotes": Message("A few odd prices move their region's figure noticeably."),
    "not-in-basket": Message("Some products have prices but no weight in the basket, and are left out."),
    "decimal-mark": Message("The file writes numbers in a way that can be misread."),
    **dict.fromkeys(
        (
            "outside-map",
            "no-region",
            "unmatched-regions",
            "coordinates-elsewhere",
            "names-placed-by-coordinates",
        ),
        Message("Some quotes could not be placed on the map beyond doubt, or were left out for that reason."),
    ),
}
_TECHNICAL = re.compile("jitter|range|variogram|trend-|structure|smooth")
_MOST_CAVEATS = 5
REGION, INDEX, LOWER, UPPER = Message("Region"), Message("Index"), Message("95 % from"), Message("95 % to")
METHOD = Message("Method")


def reader_warnings(notes: Iterable[Note], *, public: bool = False) -> list[Message]:
    """The warnings that matter to a reader who is no statistician, in plain words.

    Those for the `public` name no single quote or shop.
    """
    plain = _PLAIN_WORDS | _WITHOUT_CASES if public else _PLAIN_WORDS
    found = (
        plain.get(note.code, note.message)
        for note in notes
        if note.warning and note.code not in _SAID_IN_PLACE and not _TECHNICAL.search(note.code)
    )
    return distinct(found)


def distinct(messages: Iterable[Message]) -> list[Message]:
    return list({str(message): message for message in messages}.values())


@dataclass(frozen=True)
class Provenance:
    """What all figures of one result say about themselves.

    Attributes
    ----------
    subtitle : Message or None
        What the figures are of: survey, period, basket, reference and method.
    caveats : tuple of Message
        What must be read before one of them is quoted, the weightiest first.
    simulated : bool
    credits : tuple of Message
    """

    subtitle: Message | None = None
    caveats: tuple[Message, ...] = ()
    simulated: bool = False
    credits: tuple[Message, ...] = ()

    def signed(self, credits: Iterable[str]) -> "Provenance":
        """With the user's own lines first among the credits."""
        return replace(self, credits=(*map(verbatim, credits), *self.credits))

    @property
    def warnings(self) -> list[Message]:
        """The mark on simulated prices and the caveats, as far as a picture has room for them."""
        shown, more = self.caveats[:_MOST_CAVEATS], len(self.caveats) - _MOST_CAVEATS
        rest = [Message("Further warnings: {count:,}. See the notes of the run.", count=more)] * (more > 0)
        return [*[SIMULATED] * self.simulated, *shown, *rest]


@dataclass(frozen=True, eq=False)
class Figure:
    """What a map or a chart shows.

    Attributes
    ----------
    title : Message
    table : pandas.DataFrame
        A row for each mark, with the values as they are: not clipped, and on no other scale. Cells are
        numbers, flags, text or messages.
    headings : mapping
        What readers call the columns, with their units. They name the axes and head the CSV file. A column
        without a heading only helps to draw.
    provenance : Provenance
    units : mapping
        For the columns whose heading is too short to hold their unit, as on a small chart.

    Examples
    --------
    >>> table = pd.DataFrame({"name": ["Hof"], "index": [92.5], "colour": [1]})
    >>> print(Figure(Message("Price level"), table, {"name": REGION, "index": INDEX}, Provenance()).csv("en"))
    Region,Index,shows
    Hof,92.5,Price level
    <BLANKLINE>
    """

    title: Message
    table: pd.DataFrame
    headings: Mapping[str, Message]
    provenance: Provenance
    units: Mapping[str, Message] = field(default_factory=dict)

    def heading_with_unit(self, column: str) -> Message:
        heading, unit = self.headings[column], self.units.get(column)
        return Message("{name} ({detail})", name=heading, detail=unit) if unit else heading

    def csv(self, language: Language) -> str:
        """The columns that have a heading, then what the rows show and what to keep in mind."""
        table, about = self.table[list(self.headings)].reset_index(drop=True), self.provenance
        for name in table.select_dtypes(object, exclude="str"):
            table[name] = [
                cell.render(language) if isinstance(cell, Message) else cell for cell in table[name]
            ]
        table.columns = [self.heading_with_unit(name).render(language) for name in self.headings]
        table["shows"] = joined(filter(None, (self.title, about.subtitle)), " · ").render(language)
        if about.caveats:
            # Once, as they are long.
            table["caveats"] = pd.Series([joined(about.caveats, " ").render(language)])
        return csv_text(mark_simulated(table, about.simulated, "yes"), language)

    @cached_property
    def digest(self) -> str:
        """Changes with the table's content."""
        digest = hashlib.blake2b(digest_size=16)
        for name in self.headings:
            values = self.table[name].to_numpy()
            digest.update(repr(values.tolist()).encode() if values.dtype == object else values.tobytes())
        return digest.hexdigest()


def region_figure(
    title: Message, regions: Regions, provenance: Provenance, **columns: tuple[Message, ArrayLike]
) -> Figure:
    """A row per region of the map, from each column's heading and values. A map shows the first column."""
    table = {"region": regions.keys, "name": regions.names}
    table |= {name: np.asarray(values) for name, (_, values) in columns.items()}  # type: ignore[misc]
    headings = {name: heading for name, (heading, _) in columns.items()}
    return Figure(
        title, pd.DataFrame(table), {"region": Message("Key"), "name": REGION, **headings}, provenance
    )
