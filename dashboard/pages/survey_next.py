"""Where should we survey next?"""

import pandas as pd
import streamlit as st

from dashboard.figures import place_words as words
from dashboard.figures.scales import sequential
from dashboard.state.results import computed, current_result, result_key
from dashboard.state.url import language
from dashboard.widgets import answers, controls, maps
from dashboard.widgets.notices import folded_notes
from dashboard.widgets.tables import Column, table
from dashboard.widgets.text import (
    answer,
    caption,
    heading,
    key_figures,
    lead,
    plain,
    subheading,
    title,
)
from krimi_engine.diagnostics.survey_design import (
    LEAST_IMPUTATIONS,
    SurveyAdvice,
    advise_survey,
    check_advice,
    fresh_maps,
)
from krimi_engine.indices.result import Result
from krimi_engine.messages import InputError, Message, verbatim

USUAL_PLAN = 5
_CUT = Message("Uncertainty removed", "Beseitigte Unsicherheit")
_MEANING = Message(
    "Uncertainty is the expected squared error of the price level, summed over all regions. Every region "
    "counts equally, whatever it costs to survey. The intervals need not narrow as much: new prices can also "
    "show that regions differ more than was thought.",
    "Unsicherheit ist der erwartete quadrierte Fehler des Preisniveaus, summiert über alle Regionen. Jede "
    "Region zählt gleich, unabhängig von den Kosten der Erhebung. Die Intervalle müssen nicht im selben Maß "
    "enger werden: Neue Preise können auch zeigen, dass sich Regionen stärker unterscheiden als gedacht.",
)


def show() -> None:
    title(Message("Where should we survey next?", "Wo sollten wir als Nächstes erheben?"))
    result = current_result()
    try:
        advice = computed(
            ("survey-advice", result_key(result)),
            lambda _: advise_survey(result),
            Message("Ranking the regions", "Die Rangfolge wird berechnet"),
        )
    except InputError as error:
        answer(error.message)
        if result.imputation.m < LEAST_IMPUTATIONS:
            answers.recommended_method_button()
        return
    top = st.container()
    left, right = st.columns(2, gap="medium")
    with right:
        plan = _plan(advice)
    with left:
        _map(result, advice, plan)
    with top:
        answer(words.sentences(_advice(plan), answers.basket_remark(result)))
        answers.interval_caveat(result)
    _check(result, advice, len(plan))
    _ranking(advice)
    folded_notes(result.notes)


def _advice(plan: pd.DataFrame) -> Message:
    first = Message(
        "Survey **{name}** first: that would remove about **{cut}** of the whole map's uncertainty.",
        "Erheben Sie zuerst in **{name}**: Das würde etwa **{cut}** der Unsicherheit der ganzen Karte "
        "beseitigen.",
        name=plan["name"].iloc[0],
        cut=_percent(plan["cut"].iloc[0]),
    )
    if len(plan) == 1:
        return first
    *middle, last = plan["name"].iloc[1:]
    others = Message("the next {count}", "die nächsten {count}", count=len(plan) - 1)
    if not middle:
        others = verbatim(last)
    elif len(plan) <= USUAL_PLAN:
        comma = "; " if any("," in name for name in middle) else ", "
        others = Message("{middle} and {last}", "{middle} und {last}", middle=comma.join(middle), last=last)
    return Message(
        "{first} Adding {others} would bring that to **{cut}**.",
        "{first} Nehmen Sie {others} hinzu, sind es **{cut}**.",
        first=first,
        others=others,
        cut=_percent(plan["cut"].iloc[-1]),
    )


def _percent(share: float) -> Message:
    return words.percent(
        100 * share, ".0f" if abs(share) >= 0.02 else ".1f" if abs(share) >= 0.002 else ".2f"
    )


def _plan(advice: SurveyAdvice) -> pd.DataFrame:
    subheading(Message("The best regions to survey together", "Die beste Auswahl"), help=_MEANING)
    longest, count = len(advice.plan), 1
    if longest > 1:
        label = Message(
            "How many more regions can you survey?", "In wie vielen Regionen können Sie zusätzlich erheben?"
        )
        count = controls.slider("plan", label, 1, longest, min(USUAL_PLAN, longest))
    plan = advice.plan.head(count)
    table(
        plan.assign(step=range(1, count + 1)).reset_index(),
        {
            "step": Message("Step", "Schritt"),
            "name": words.REGION,
            "cut": Column(
                Message("Uncertainty removed so far", "Bis dahin beseitigte Unsicherheit"), 1, percent=True
            ),
        },
        key="plan",
        description=Message("The survey plan", "Der Erhebungsplan"),
    )
    caption(
        Message(
            "Each step allows for those before it, so the plan avoids regions that would tell the same "
            "story. They are outlined on the map. Leading regions are often nearly tied; a larger m steadies "
            "their order.",
            "Jeder Schritt berücksichtigt die vorigen; der Plan meidet so Regionen, die dasselbe verraten "
            "würden. Auf der Karte sind sie umrandet. Die vorderen liegen oft fast gleichauf; ein größeres m "
            "festigt ihre Reihenfolge.",
        )
    )
    return plan


def _map(result: Result, advice: SurveyAdvice, plan: pd.DataFrame) -> None:
    regions = result.survey.regions
    cut = 100 * advice.ranking["cut"].reindex(list(regions.keys))
    scale = sequential(cut, from_zero=False)
    label = Message(
        "Uncertainty removed by surveying here, in %", "Durch Erhebung hier beseitigte Unsicherheit in %"
    )
    surveyed = Message("already surveyed", "schon erhoben")
    texts = words.hover_lines(language(), (_CUT, cut / 100, ".2%"))
    maps.legend(scale, label, missing=surveyed)
    maps.choropleth(
        regions,
        cut,
        scale,
        key="next",
        description=label,
        hover=pd.Series(texts).where(cut.notna().to_numpy(), plain(surveyed)).tolist(),
        marked=cut.isna(),
        outlined=list(plan.index),
        on_click=None,
        height=answers.MAP_HEIGHT,
    )


def _check(result: Result, advice: SurveyAdvice, count: int) -> None:
    heading(
        Message("Does the advice hold up?", "Hält die Empfehlung stand?"),
        Message(
            "The check invents new plausible maps, takes each as the truth, “surveys” the regions there and "
            "measures how much of the error goes. It tests the ranking, not the method behind the maps.",
            "Die Prüfung erzeugt neue plausible Karten, nimmt jede als Wahrheit, „erhebt“ dort die Regionen "
            "und misst, wie viel Fehler verschwindet. Sie prüft die Rangfolge, nicht die Methode hinter den "
            "Karten.",
        ),
    )
    if not controls.switch("check", Message("Check by simulation", "Durch Simulation prüfen")):
        return
    truths = computed(
        ("fresh-maps", result_key(result)),
        lambda progress: fresh_maps(result, progress=progress),
        Message("Simulating new maps", "Neue Karten werden simuliert"),
    )
    found = check_advice(result, advice, count, truths)
    lead(
        Message(
            "On {maps} simulated maps, the plan did better than **{beaten}** of random choices of as many "
            "regions.",
            "Auf {maps} simulierten Karten war der Plan besser als **{beaten}** der zufälligen Auswahlen "
            "gleicher Größe.",
            maps=len(truths),
            beaten=words.chance(found.beaten),
        )
    )
    removed = Message("of the uncertainty removed", "der Unsicherheit beseitigt")
    key_figures(
        (Message("The plan, as expected", "Der Plan, erwartet"), plain(_percent(found.expected)), removed),
        (Message("The plan, as simulated", "Der Plan, simuliert"), plain(_percent(found.planned)), removed),
        (
            Message("Regions chosen at random", "Zufällig gewählte Regionen"),
            plain(_percent(found.random)),
            removed,
        ),
        (
            Message("The last of the ranking", "Die letzten der Rangfolge"),
            plain(_percent(found.last)),
            removed,
        ),
    )


def _ranking(advice: SurveyAdvice) -> None:
    heading(
        Message("All unsurveyed regions", "Alle Regionen ohne Erhebung"),
        Message(
            "What each would bring if it were the only one added. Close figures are as good as tied. A "
            "region with prices for only a small part of the basket counts as unsurveyed.",
            "Was jede brächte, wenn nur sie hinzukäme. Nahe Werte sind praktisch gleichauf. Eine Region mit "
            "Preisen für nur einen kleinen Teil des Warenkorbs gilt als nicht erhoben.",
        ),
    )
    table(
        advice.ranking.assign(rank=range(1, len(advice.ranking) + 1)).reset_index(),
        {
            "rank": words.RANK,
            "name": words.REGION,
            "cut": Column(_CUT, 2, percent=True),
            "elsewhere": Column(
                Message("Of which in other regions", "Davon in anderen Regionen"), 2, percent=True
            ),
        },
        key="unsurveyed",
        description=Message(
            "Unsurveyed regions, the most useful first", "Regionen ohne Erhebung, nützlichste zuerst"
        ),
    )
