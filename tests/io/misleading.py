"""A table in a file that no reader gets right unaided."""

from tests.survey.made_up import csv_file


def misleading(table, name="odd.csv"):
    """The heading is row 2, with A0, A1, ... for the table's columns. Only the rows with Stand=neu count."""
    width = table.shape[1]
    title = ["region", "product", "price", *["note"] * (width - 2)]
    old = table.assign(**{name: table[name] * 1.01 for name in table.select_dtypes("number")})
    rows = [
        [*row, state]
        for pair in zip(old.to_numpy().tolist(), table.to_numpy().tolist(), strict=True)
        for row, state in zip(pair, ("alt", "neu"), strict=True)
    ]
    return csv_file([title, [*(f"A{place}" for place in range(width)), "Stand"], *rows], name=name)
