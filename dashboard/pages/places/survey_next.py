"""Where should we survey next?"""

import pandas as pd
import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, listing, verbatim
from krimi_engine.indices.result import IndexResult
from krimi_engine.indices.survey_design import (
    MIN_IMPUTATIONS,
    SurveyAdvice,
    advise_survey,
    check_advice,
    fresh_maps,
)
from krimi_engine.reporting import place_words as words
from krimi_engine.reporting.colours import sequential
from krimi_engine.reporting.figures.figure import REGION
from krimi_engine.reporting.figures.index import RANK

from ...state.url import language
from ...widgets import answers, controls, maps
from ...widgets.answers import ages
from ...widgets.results import computed, current_result, result_key
from ...widgets.tables import Column, table
from ...widgets.text import (
    answer,
    caption,
    folded_notes,
    heading,
    key_figures,
    lead,
    plain,
    subheading,
    title,
)

USUAL_PLAN = 5
_CUT = Message("Uncertainty removed")
_MEANING = Message(
    "Uncertainty is the expected squared error of the price level, summed over all regions. Every region "
    "counts equally, whatever it costs to survey. The intervals need not narrow as much: new prices can also "
    "show that regions differ more than was thought."
)


def show() -> None:
    title(Message("Where should we survey next?"))
    result = current_result()
    try:
        advice = computed(
            ("survey-advice", result_key(result)),
            lambda _: advise_survey(result),
            Message("Ranking the regions"),
        )
    except InputError as error:
        answer(error.message)
        if result.imputation.m < MIN_IMPUTATIONS:
            answers.recommended_method_button()
        return
    top = st.container()
    if result.imputation.earlier_periods:
        caption(
            Message(
                "Earlier quotes count as far as they still hold, so a region that was visited "
                "lately gains less from a new survey."
            )
        )
    left, right = st.columns(2, gap="medium")
    with right:
        plan = _plan(advice)
    with left:
        _map(result, advice, plan)
    with top:
        answer(words.sentences(_advice(plan), answers.basket_remark(result)))
        answers.show_caveats(result)
    _check(result, advice, len(plan))
    _ranking(result, advice)
    folded_notes(result.notes)


def _advice(plan: pd.DataFrame) -> Message:
    first = Message(
        "Survey **{name}** first: that would remove about **{cut}** of the whole map's uncertainty.",
        name=plan["name"].iloc[0],
        cut=_percent(plan["cut"].iloc[0]),
    )
    if rivals := plan["as_good"].iloc[0]:
        first = Message(
            "{first} As good, for all that can be told: {names}.", first=first, names=listing(rivals, 3, "; ")
        )
    if len(plan) == 1:
        return first
    *middle, last = plan["name"].iloc[1:]
    others = Message("the next {count}", count=len(plan) - 1)
    if not middle:
        others = verbatim(last)
    elif len(plan) <= USUAL_PLAN:
        comma = "; " if any("," in name for name in middle) else ", "
        others = Message("{middle} and {last}", middle=comma.join(middle), last=last)
    return Message(
        "{first} Adding {others} would bring that to **{cut}**.",
        first=first,
        others=others,
        cut=_percent(plan["cut"].iloc[-1]),
    )


def _percent(share: float) -> Message:
    return words.percent(
        100 * share, ".0f" if abs(share) >= 0.02 else ".1f" if abs(share) >= 0.002 else ".2f"
    )


def _plan(advice: SurveyAdvice) -> pd.DataFrame:
    subheading(Message("The best regions to survey together"), help=_MEANING)
    longest, count = len(advice.plan), 1
    if longest > 1:
        label = Message("How many more regions can you survey?")
        count = controls.slider("plan", label, 1, longest, min(USUAL_PLAN, longest))
    plan = advice.plan.head(count)
    table(
        plan.assign(
            step=range(1, count + 1), as_good=[listing(names, 2, "; ") for names in plan["as_good"]]
        ).reset_index(),
        {
            "step": Message("Step"),
            "name": REGION,
            "cut": Column(Message("Uncertainty removed so far"), 1, percent=True),
            "as_good": Message("As good at this step"),
        },
        key="plan",
        description=Message("The survey plan"),
    )
    caption(
        Message(
            "Each step allows for those before it, so the plan avoids regions that would tell the same "
            "story. They are numbered on the map. Other imputations could put a region that is "
            "as good in a step's place."
        )
    )
    return plan


def _map(result: IndexResult, advice: SurveyAdvice, plan: pd.DataFrame) -> None:
    regions = result.survey.regions
    cut = 100 * advice.ranking["cut"].reindex(list(regions.keys))
    scale = sequential(cut, from_zero=False)
    label = Message("Uncertainty removed by surveying here, in %")
    surveyed = Message("already surveyed")
    texts = words.hover_lines(language(), (_CUT, cut / 100, ".2%"))
    maps.legend(scale, label, missing=surveyed)
    maps.choropleth(
        *answers.region_map(result, Message("Where should we survey next?"), value=(label, cut)),
        scale,
        key="next",
        hover=pd.Series(texts).where(cut.notna().to_numpy(), plain(surveyed)).tolist(),
        numbered=True,
        outlined=list(plan.index),
        on_click=None,
        height=answers.MAP_HEIGHT,
    )


def _check(result: IndexResult, advice: SurveyAdvice, count: int) -> None:
    heading(
        Message("Does the advice hold up?"),
        Message(
            "The check invents new plausible maps, takes each as the truth, “surveys” the regions there and "
            "measures how much of the error goes. It tests the ranking, not the method behind the maps."
        ),
    )
    if not controls.switch("check", Message("Check by simulation")):
        return
    truths = computed(
        ("fresh-maps", result_key(result)),
        lambda progress: fresh_maps(result, progress=progress),
        Message("Simulating new maps"),
    )
    found = check_advice(result, advice, count, truths)
    lead(
        Message(
            "On {maps} simulated maps, the plan did better than **{beaten}** of random choices of as many "
            "regions.",
            maps=len(truths),
            beaten=words.chance(found.beaten),
        )
    )
    removed = Message("of the uncertainty removed")
    key_figures(
        (Message("The plan, as expected"), plain(_percent(found.expected)), removed),
        (Message("The plan, as simulated"), plain(_percent(found.planned)), removed),
        (
            Message("Regions chosen at random"),
            plain(_percent(found.random)),
            removed,
        ),
        (
            Message("The last of the ranking"),
            plain(_percent(found.last)),
            removed,
        ),
    )


def _ranking(result: IndexResult, advice: SurveyAdvice) -> None:
    heading(
        Message("All unsurveyed regions"),
        Message(
            "What each would bring if it were the only one added. Close figures are as good as tied. A "
            "region with prices for only a small part of the basket counts as unsurveyed."
        ),
    )
    table(
        advice.ranking.assign(rank=range(1, len(advice.ranking) + 1), age=ages(result.survey)).reset_index(),
        {
            "rank": RANK,
            "name": REGION,
            "cut": Column(_CUT, 2, percent=True),
            "elsewhere": Column(Message("Of which in other regions"), 2, percent=True),
            **(
                {"age": Column(Message("Periods since its last quote"), 0)}
                if result.imputation.earlier_periods
                else {}
            ),
        },
        key="unsurveyed",
        description=Message("Unsurveyed regions, the most useful first"),
    )
