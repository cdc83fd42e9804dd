"""The additive and the multiplicative form of the model, and the choice between them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.spelling import Setting
from krimi_engine.disaggregation.chow_lin import ChowLinFit, ChowLinModel, fit, predict
from krimi_engine.disaggregation.hierarchy import Hierarchy
from krimi_engine.disaggregation.options import DisaggregationOptions

_ROUNDS = 4
_PILOT_DRAWS = 400
# A district's value may come this close to zero, in standard deviations, before draws risk being negative.
_SAFE_DISTANCE = 4.0


def in_chosen_form(
    hierarchy: Hierarchy, design: Floats, log_design: Floats, options: DisaggregationOptions
) -> tuple[Hierarchy, list[Note]]:
    """From the parents' figures alone, under the model without neighbours."""
    positive = bool((hierarchy.figures > 0).all())
    if options.form == "multiplicative" and not positive:
        raise InputError(
            Message(
                "The multiplicative form needs positive figures for all parents. Take the "
                "additive one ({form}).",
                form=Setting("form", "additive"),
            )
        )
    if options.form == "additive" or not positive:
        return hierarchy, []
    logs = multiplicative(hierarchy, log_design)
    if options.form == "multiplicative":
        return logs, []
    plain, rng = _pilot(hierarchy, design), np.random.default_rng(0)
    draws = predict(plain, options.gain, _PILOT_DRAWS, rng).draws
    if (draws.mean(axis=0) < _SAFE_DISTANCE * draws.std(axis=0)).any():
        reason = Message("the additive one could give negative figures")
    elif _pilot(logs, log_design).score > plain.score + 1e-6:
        reason = Message("the parents' figures fit it better")
    else:
        return hierarchy, [
            Note("form-chosen", Message("The model is additive: the parents' figures fit that form better."))
        ]
    return logs, [Note("form-chosen", Message("The model is multiplicative: {reason}.", reason=reason))]


def multiplicative(hierarchy: Hierarchy, design: Floats) -> Hierarchy:
    """A parent's figure gives the log of a mean, and the model needs the mean of logs. The gap is
    iterated."""
    logs = replace(hierarchy, log_gaps=np.zeros(len(hierarchy.figures)))
    for _ in range(_ROUNDS):
        values = predict(_pilot(logs, design), True, 0, np.random.default_rng(0)).with_gain / logs.unit
        values -= (logs.aggregation @ values)[logs.positions]
        logs = replace(logs, log_gaps=np.log(logs.aggregation @ np.exp(np.clip(values, -50, 50))))
    return logs


def _pilot(hierarchy: Hierarchy, design: Floats) -> ChowLinFit:
    no_neighbours = sparse.csr_array((len(design), len(design)))
    return fit(ChowLinModel(no_neighbours, design, hierarchy.aggregation, hierarchy.targets), True, 0.0)
