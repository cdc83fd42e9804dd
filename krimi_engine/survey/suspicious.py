"""Finds prices that look like typing errors: a lost decimal mark, cents for euros, another unit."""

from krimi_engine.core.messages import Message, listing
from krimi_engine.core.spelling import Setting
from krimi_engine.io.findings import Findings, RowFilter, quote_count
from krimi_engine.io.outliers import OutlierRule, outliers

_WITHIN_PRODUCT = OutlierRule(min_factor=4, max_factor=20)


def flag_suspicious(row_filter: RowFilter, findings: Findings, *, drop: bool) -> None:
    quotes = row_filter.rows
    far = outliers(quotes["price"], quotes["product"], _WITHIN_PRODUCT)
    found = findings.suspicious = quotes.loc[far.index, ["row", "region", "product", "price"]].join(far)
    if found.empty:
        return
    cases = [
        Message(
            "row {row}, {product}: {price:,.10g} against a usual {usual:,.2f}",
            row=int(case.row),
            product=case.product,
            price=case.price,
            usual=case.usual,
        )
        for case in found.itertuples()
    ]
    if drop:
        flagged = row_filter.rows.index.to_series().isin(found.index)
        detail = Message("See {cases}.", cases=listing(cases, 10, "; "))
        row_filter.leave_out(flagged, "suspicious-prices", Message("suspicious price"), detail)
        return
    message = Message(
        "{count} suspicious, but kept: {cases}. Correct the file, or have them left out ({drop}).",
        drop=Setting("drop_suspicious", True),
        count=quote_count(len(found)),
        cases=listing(cases, 10, "; "),
    )
    row_filter.note("suspicious-prices", message, warning=True)
