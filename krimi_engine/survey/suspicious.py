"""Finds prices that look like slips of the pen: a lost decimal mark, cents for euros, another unit."""

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message, listing
from krimi_engine.io.findings import Findings, RowFilter, quote_count

_ROBUST_DEVIATIONS = 6
_MAD_TO_DEVIATION = 1.4826
# However uniform a product is, a factor under 4 is never flagged; however varied, one over 20 always is.
_FACTORS = (4.0, 20.0)


def suspicious_prices(quotes: pd.DataFrame) -> pd.DataFrame:
    """The quotes that lie far from their product's median (`usual`), with the `factor`; the worst first."""
    logs = np.log(quotes["price"])
    products = logs.groupby(quotes["product"])
    centre = products.transform("median")
    # Of two quotes neither can be told to be the right one, so each is measured against the other.
    centre = centre.mask(products.transform("size") == 2, 2 * centre - logs)
    distance = (logs - centre).abs()
    spread = _MAD_TO_DEVIATION * distance.groupby(quotes["product"]).transform("median")
    flagged = distance > (_ROBUST_DEVIATIONS * spread).clip(*np.log(_FACTORS))
    found = quotes[["row", "region", "product", "price"]].assign(
        usual=np.exp(centre), factor=np.exp(logs - centre)
    )
    return found.loc[distance[flagged].sort_values(ascending=False, kind="stable").index]


def flag_suspicious(row_filter: RowFilter, findings: Findings, *, drop: bool) -> None:
    found = findings.suspicious = suspicious_prices(row_filter.rows)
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
        "{count} suspicious, but kept: {cases}. Correct the file, or have them left out (--drop-suspicious).",
        count=quote_count(len(found)),
        cases=listing(cases, 10, "; "),
    )
    row_filter.note("suspicious-prices", message, warning=True)
