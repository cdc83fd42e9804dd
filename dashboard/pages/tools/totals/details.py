"""Below the maps of a breakdown: how good it is, what it depends on, and how to use it further."""

from functools import partial

import pandas as pd
import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.survey.covariates import AddedCovariate
from krimi_engine.tools.totals.breakdown import Disaggregation, estimates_on, tables
from krimi_engine.tools.totals.options import ESTIMATORS, WEIGHTS

from ....state import url
from ....state.revising import revise
from ....state.study import current_additions, current_survey
from ....widgets import controls
from ....widgets.charts import chart
from ....widgets.layout import anchor, link_row
from ....widgets.tables import Column, download_csv, table
from ....widgets.text import caption, heading, input_errors, md, say
from .charts import accuracy_chart, accuracy_figure, decimals_for
from .settings import Request, covariate_name

# The page's own selection: its districts need not be the survey's regions.
DISTRICT = "totals_district"
_ESTIMATE = Message("Estimate")
_FROM, _TO = Message("95 % from"), Message("95 % to")
_SPLIT = Message("Plain split")
_MAPE = Column(Message("Mean miss in % (MAPE)"))


def show_details(breakdown: Disaggregation, request: Request) -> None:
    decimals = decimals_for(breakdown.estimates["estimate"])
    _accuracy(breakdown, decimals)
    _sensitivity(breakdown)
    _districts(breakdown, decimals)
    _use(breakdown, "estimated_income" if request.is_example else "estimate")
    _parameters(breakdown)


def _method_name(method: str, gain: bool) -> Message:
    if method == "split":
        return _SPLIT
    if gain:
        return ESTIMATORS[method]
    return Message("{name}, not adding up", name=ESTIMATORS[method])


def _accuracy(breakdown: Disaggregation, decimals: int) -> None:
    scores = tables(breakdown)["accuracy"]
    if scores.empty:
        return
    scores = scores[scores["test"] == scores["test"].iloc[0]]
    split = Message("The plain split gives every district its region's value per head.")
    if breakdown.options.mean:
        split = Message("The plain split gives every district its region's mean.")
    elif breakdown.hierarchy.split_by is None:
        split = Message("The plain split gives every district an equal part of its region's total.")
    if breakdown.truth is None:
        test = Message(
            "Without true district figures, large regions are merged in pairs and broken down again."
        )
    else:
        test = Message("How far the estimates miss the true figures.")
    question = Message("Is it better than a plain split?")
    heading(question, Message("{a} {b}", a=test, b=split))
    left, right = (st.container(), None) if breakdown.truth is None else st.columns([5, 4], gap="large")
    with left:
        table(
            scores.assign(name=list(map(_method_name, scores["method"], scores["gain"]))),
            {
                "name": Message("Method"),
                "mape": _MAPE,
                "mae": Column(Message("Mean miss (MAE)"), decimals),
                "rmse": Column(
                    Message("RMSE"),
                    decimals,
                    help=Message("Gives large misses more weight."),
                ),
            },
            key="totals-accuracy",
            description=question,
        )
        if breakdown.coverage is not None:
            say(
                Message(
                    "The 95 % interval holds the true figure in {share:.0f} % of the districts.",
                    share=100 * breakdown.coverage,
                )
            )
    if right is not None:
        with right:
            about = Message("Each dot is a district. On the line, the estimate is exact.")
            draw = partial(accuracy_chart, selected=url.read(DISTRICT))
            chart(accuracy_figure(breakdown), draw, "totals-truth", on_click=partial(url.write, DISTRICT))
            caption(about)


def _sensitivity(breakdown: Disaggregation) -> None:
    question = Message("Does it matter who counts as a neighbour?")
    summary = Message("The first row is in use. The others show how far the districts' estimates would move.")
    heading(question, summary)
    rows = breakdown.sensitivity
    dependence = Message("0 if neighbours have nothing in common, and near 1 if they are very much alike.")
    columns: dict[str, Column | Message] = {
        "name": Message("Neighbours"),
        "rho": Column(Message("Dependence ρ"), 2, help=dependence),
        "mean_change_percent": Message("Mean change in %"),
        "largest_change_percent": Message("Largest change in %"),
        "outside_interval": Message("Districts outside their interval"),
    }
    if "mape" in rows:
        columns["mape"] = _MAPE
    table(rows.assign(name=rows["weights"].map(WEIGHTS)), columns, key="totals-weights", description=question)


def _districts(breakdown: Disaggregation, decimals: int) -> None:
    name = Message("All districts")
    heading(name)
    rows = breakdown.districts.assign(
        parent=[breakdown.parents.names[at] for at in breakdown.hierarchy.positions]
    )
    figures = {"estimate": _ESTIMATE, "lower": _FROM, "upper": _TO, "split": _SPLIT}
    if "truth" in rows:
        figures["truth"] = Message("True figure")
    columns: dict[str, Column | Message] = {
        "name": Message("District"),
        "parent": Message("Large region"),
        **{column: Column(label, decimals) for column, label in figures.items()},
    }
    select = partial(url.write, DISTRICT)
    table(
        rows,
        columns,
        key="totals-districts",
        description=name,
        region_column="region",
        on_click=select,
        selected=url.read(DISTRICT),
        height=340,
    )


def _use(breakdown: Disaggregation, usual_name: str) -> None:
    heading(Message("Use the estimates"))
    with st.container(horizontal=True):
        for name, rows in tables(breakdown).items():
            download_csv(f"{name}.csv", rows.copy)
    survey = current_survey()
    estimates = estimates_on(breakdown, survey.regions)
    if estimates is None:
        caption(
            Message(
                "The current price survey has other regions. With a survey on these districts, the estimates "
                "can be added to it here."
            )
        )
        return
    caption(
        Message("Added to the price survey, they can serve as a covariate, or be adjusted for local prices.")
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = controls.text("totals_name", Message("Name of the figure"), usual_name, width=260)
        clicked = st.button(md(Message("Add to the survey")), type="primary")
    if clicked:
        with input_errors():
            revise(added=current_additions().plus(AddedCovariate(name.strip(), tuple(estimates.items()))))
    if _holds(current_survey().regions.covariates, name.strip(), estimates):
        done = Message("“{name}” is now part of your survey.", name=name)
        st.success(md(done))
        label = Message("What is it worth at local prices?")
        link_row(anchor("income", label, figure=f"column:{name.strip()}"))


def _holds(covariates: pd.DataFrame, name: str, estimates: pd.Series) -> bool:
    return name in covariates and bool(covariates[name].equals(estimates))


def _parameters(breakdown: Disaggregation) -> None:
    name = Message("The fitted model")
    with st.expander(md(name)):
        caption(
            Message(
                "Spatial Chow-Lin: z = ρWz + Xβ + ε, where z is the districts' value, over their size if "
                "one is chosen, and only its mean in each large region is known. Slopes are per unit of the "
                "indicator."
            )
        )
        rows = breakdown.parameters
        terms = ["ρ", *(covariate_name(breakdown.regions, term) for term in rows["term"][1:])]
        decimals = max(decimals_for(pd.Series(value)) for value in rows["estimate"]) - 1
        labels = {"estimate": _ESTIMATE, "lower": _FROM, "upper": _TO}
        table(
            rows.assign(term=terms),
            {
                "term": Message("Term"),
                **{key: Column(label, max(decimals, 2)) for key, label in labels.items()},
            },
            key="totals-parameters",
            description=name,
        )
