"""The basket, edited on the page: each product's name and COICOP code, and the groups' weights."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message, listing
from krimi_engine.io.findings import Findings
from krimi_engine.survey.coicop import division_names
from krimi_engine.survey.suggestions import suggested_codes

from ....widgets.controls import bound
from ....widgets.text import caption, heading, md, plain
from .state import choose, choose_one, options

_PER_LINE = 4


def show_basket_editor(findings: Findings) -> None:
    if (products := findings.products) is None:
        return
    heading(Message("The basket"))
    named = products["name"].mask(products["name"] == "", products.index.to_series())
    rows = pd.DataFrame({"product": products.index, "code": products["coicop"].to_numpy()})
    coded = (products["coicop"] != "") | products["group"].str.match(r"\d")
    rows["suggestion"] = pd.Series(suggested_codes(named)).mask(coded.to_numpy(), "")
    open_suggestions = dict(rows.loc[rows["suggestion"] != "", ["product", "suggestion"]].to_numpy().tolist())
    with st.expander(md(Message("Products and their COICOP codes")), expanded=bool(open_suggestions)):
        caption(
            Message(
                "With codes, you can pick and weight groups on all pages. Click a cell to change a code, or "
                "to call a product as the basket does. No suggestion is taken without you."
            )
        )
        _product_table(rows)
        if open_suggestions:
            label = Message("Accept the suggestions ({count:,})", count=len(open_suggestions))
            accept = partial(choose, codes=dict(options().codes) | open_suggestions)
            st.button(md(label), icon=":material/done_all:", on_click=accept)
    with st.expander(md(Message("Weights of the groups")), expanded=bool(options().basket_weights)):
        _weights(rows)


def _product_table(rows: pd.DataFrame) -> None:
    # The edits go into the reading, after which the table starts afresh.
    key = f"up-products-{hash((options().codes, options().renamed, *rows['product']))}"

    def store() -> None:
        codes, renamed = dict(options().codes), dict(options().renamed)
        for position, edit in st.session_state[key]["edited_rows"].items():
            product = rows["product"].iloc[int(position)]
            code = edit.get("code", codes.pop(product, None))
            if name := (edit.get("product") or "").strip():
                for original in [old for old, new in renamed.items() if new == product] or [product]:
                    renamed[original] = name
            if code and code.strip():
                codes[name or product] = code.strip()
        choose(codes=codes, renamed={old: new for old, new in renamed.items() if old != new})

    titles = {
        "product": Message("Product"),
        "code": Message("COICOP code"),
        "suggestion": Message("Suggestion"),
    }
    st.data_editor(
        rows,
        key=key,
        on_change=store,
        hide_index=True,
        disabled=["suggestion"],
        column_config={name: plain(title) for name, title in titles.items()},
    )


def _weights(rows: pd.DataFrame) -> None:
    weights, names = dict(options().basket_weights), division_names(options().coicop or "1999")
    caption(
        Message(
            "Give each group's share of all spending, also where nobody priced it. These replace the weights "
            "of groups in a basket file, and a group that is left empty has none."
        )
    )
    # A priced class, such as rents, may need a weight apart from its division's.
    classes = {
        code: listing(part["product"], 2) for code, part in rows[rows["code"].str.len() > 2].groupby("code")
    }
    groups: dict[str, object] = {**names, **(classes if len(classes) <= len(names) else {})}
    groups |= {code: "" for code in weights if code not in groups}

    def store(code: str, weight: float | None) -> None:
        others = {group: value for group, value in options().basket_weights if group != code}
        choose_one("basket_weights", others | ({} if weight is None else {code: weight}))

    places = [
        place
        for _ in range(0, len(groups), _PER_LINE)
        for place in st.columns(_PER_LINE, vertical_alignment="bottom")
    ]
    for code, place in zip(sorted(groups), places, strict=False):
        place.number_input(
            md(Message("{code} {name}", code=code, name=groups[code])),
            min_value=0.0,
            value=None,
            format="%g",
            **bound(f"up-weight-{code}", weights.get(code), partial(store, code)),
        )
