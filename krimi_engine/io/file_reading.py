"""How a price file was read, as a value that a study stores for next month's file."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self


@dataclass(frozen=True)
class FileReading:
    """All that was decided, by the user or for them. What does not apply is empty.

    Attributes
    ----------
    file : str
        The file's stem.
    encoding, sheet, heading_rows, across : str
        As the options of these names.
    columns : dict
        The headings of the labels, by role.
    prices, others : tuple of str
        The columns that hold prices, and those that do not. Where each region or period has its columns,
        these are what else the headings say, such as "Mean" and "Count".
    rows : dict
        The values by which rows were chosen, by heading.
    to_the_end : bool
        Whether the columns of prices reach the latest period that a heading names.
    """

    file: str
    encoding: str = ""
    sheet: str = ""
    heading_rows: str = ""
    across: str = ""
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    prices: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    rows: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    to_the_end: bool = False

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `asdict`, after a trip through JSON. Raises TypeError for anything else."""
        given = asdict(cls(**record))
        lists = (given["prices"], given["others"], *given["rows"].values())
        texts = [given[name] for name in ("file", "encoding", "sheet", "heading_rows", "across")]
        texts += [*given["columns"].values(), *(name for names in lists for name in names)]
        if any(isinstance(names, str) for names in lists) or not all(isinstance(one, str) for one in texts):
            raise TypeError("a reading holds texts, and lists of them")
        rows = {heading: tuple(values) for heading, values in given["rows"].items()}
        return replace(cls(**given), prices=tuple(lists[0]), others=tuple(lists[1]), rows=rows)
