"""What a reader must be told about a finished breakdown."""

import numpy as np

from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note
from krimi_engine.tools.totals.breakdown import Disaggregation, Errors
from krimi_engine.tools.totals.options import RHO_LIMIT, WEIGHTS

_FEW_PARENTS = 10
_SENSITIVE_SHARE = 0.05


def verdicts(breakdown: Disaggregation) -> list[Note]:
    return [
        *_negative_notes(breakdown),
        split_verdict(breakdown),
        *_model_notes(breakdown),
        *_sensitivity_notes(breakdown),
    ]


def _split_name(breakdown: Disaggregation) -> Message:
    size = breakdown.hierarchy.split_by
    if breakdown.options.mean:
        return Message("the plain split")
    if size is None:
        return Message("the split into equal parts")
    if size == "population":
        return Message("the split by population")
    return Message("the split by {size}", size=size)


def split_verdict(breakdown: Disaggregation) -> Note:
    """Whether the model beats the plain split: by the true figures if there are any, else by the parents."""
    result, split = breakdown.against_truth or breakdown.merged_parents, _split_name(breakdown)
    if result is None:
        unknown = Message(
            "There are too few parent regions to check whether the model beats {split}. Compare the two.",
            split=split,
        )
        return Note("split-unchecked", unknown, warning=True)
    if result.model_wins:
        outcome = Message("The model beats {split}", split=split)
    elif _mean_miss(result.model) < _mean_miss(result.split) and not breakdown.against_truth:
        outcome = Message("The model does not beat {split} by more than chance", split=split)
    elif _mean_miss(result.model) < _mean_miss(result.split):
        outcome = Message("The model does not beat {split} by every measure", split=split)
    else:
        outcome = Message("The model does not beat {split}", split=split)
    if breakdown.against_truth:
        template = Message(
            "{outcome}. On average it misses the true figures of {cases:,} districts by {model}, the split "
            "by {split}."
        )
    else:
        template = Message(
            "{outcome} in a test on the parent regions. Merged in pairs and broken down again, they are "
            "missed by {model} on average, with the split by {split}. Among districts the order can differ."
        )
    # The RMSE is named only where it tells another story than the mean miss.
    disputed = (_mean_miss(result.model) < _mean_miss(result.split)) != (
        result.model.rmse < result.split.rmse
    )
    model, plain = (_worded(missed, disputed) for missed in (result.model, result.split))
    message = template.filled(outcome=outcome, cases=result.cases, model=model, split=plain)
    return Note("beats-split" if result.model_wins else "split-not-beaten", message, not result.model_wins)


def _mean_miss(missed: Errors) -> float:
    return missed.mae if missed.mape is None else missed.mape


def _worded(missed: Errors, with_rmse: bool) -> Message:
    spec = ",.0f" if missed.mae >= 100 else ".3g"
    mae, rmse = (Message(f"{{size:{spec}}}", size=size) for size in (missed.mae, missed.rmse))
    mean = mae if missed.mape is None else Message("{mape:.1f}\N{NO-BREAK SPACE}%", mape=missed.mape)
    return Message("{mean} (RMSE {rmse})", mean=mean, rmse=rmse) if with_rmse else mean


def _negative_notes(breakdown: Disaggregation) -> list[Note]:
    if (breakdown.hierarchy.figures < 0).any():
        return []
    names, table = np.array(breakdown.regions.names), breakdown.estimates
    negative = table["estimate"].to_numpy() < 0
    reaching = ~negative & ((table["lower"].to_numpy() < 0) | (breakdown.draws < 0).any(axis=0))
    if breakdown.options.size is None and not breakdown.options.mean:
        remedy = Message("Model the value per head ({size}).", size=Setting("size"))
    else:
        remedy = Message("Try other indicators.")
    if (breakdown.hierarchy.figures > 0).all():
        remedy = Message(
            "The multiplicative form keeps them positive ({form}).", form=Setting("form", "multiplicative")
        )
    estimates = Message(
        "The estimate is negative for {regions}, though no parent's figure is. Do not use it. {remedy}",
        regions=listing(names[negative]),
        remedy=remedy,
    )
    intervals = Message(
        "The interval or some draws are negative for {regions}, though no parent's figure is. {remedy}",
        regions=listing(names[reaching]),
        remedy=remedy,
    )
    found = [("negative-estimate", estimates, negative), ("negative-draws", intervals, reaching)]
    return [Note(code, message, warning=True) for code, message, where in found if where.any()]


def _model_notes(breakdown: Disaggregation) -> list[Note]:
    options, hierarchy, notes = breakdown.options, breakdown.hierarchy, []
    if options.size is None and options.mean:
        message = Message(
            "Without a size ({size}), a parent's figure is taken as the unweighted mean of its districts.",
            size=Setting("size"),
        )
        notes.append(Note("unweighted-mean", message))
    elif options.size is None:
        message = Message(
            "Totals are modelled in plain levels, so small districts get errors as large as big ones. The "
            "value per head ({size}) is usually far more accurate.",
            size=Setting("size", "population"),
        )
        notes.append(Note("plain-levels", message))
    if not options.gain:
        message = Message("Without the gain, the districts do not add up to their parent's figure.")
        notes.append(Note("no-gain", message))
    if len(hierarchy.figures) < _FEW_PARENTS:
        message = Message(
            "The model is learnt from only {count} parent regions, so keep to one or two indicators.",
            count=len(hierarchy.figures),
        )
        notes.append(Note("few-parents", message))
    rho = float(breakdown.parameters["estimate"].iloc[0])
    if options.rho is None and abs(rho) > RHO_LIMIT - 1e-3:
        message = Message(
            "The spatial dependence ρ ended at its limit of {rho:.2f}, so the parents do not settle it. The "
            "Bayesian estimator allows for that.",
            rho=rho,
        )
        notes.append(Note("rho-at-limit", message, warning=True))
    return notes


def _sensitivity_notes(breakdown: Disaggregation) -> list[Note]:
    table = breakdown.sensitivity
    worst = table.loc[table["outside_interval"].idxmax()]
    if worst["outside_interval"] <= _SENSITIVE_SHARE * len(breakdown.regions):
        return []
    message = Message(
        "The choice of weights matters: with '{weights}', {count:,} districts leave their interval.",
        weights=WEIGHTS[worst["weights"]],
        count=int(worst["outside_interval"]),
    )
    return [Note("sensitive-to-weights", message, warning=True)]
