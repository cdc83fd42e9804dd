"""Running the Markov chains of the joint model, and judging whether they have settled."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from math import ceil

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.convergence import ACCEPTABLE_RHAT, Convergence, diagnose
from krimi_engine.imputation.joint.filled_in import draw_given_filled_in
from krimi_engine.imputation.joint.kernels import SHARES, is_large
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.joint.observed import draw_given_observed
from krimi_engine.imputation.joint.state import State, first_state
from krimi_engine.parallel.workers import Workers, interpreter_bound, stop_if_abandoned

SWEEPS = 50
# Chains that disagree run for further legs, up to this many sweeps, unless their length was set.
_MAX_SWEEPS, _MAX_SWEEPS_ON_LARGE_MAPS = 600, 200
# Each chain starts from its own multiple of the first guess of the levels.
_STARTS = (0.5, 1.5)
# Rubin's rules want independent draws, and the levels forget their past in about this many sweeps.
_MIN_THINNING = 2
_WATCHED_REGIONS = 6
_SUMMARIES = (
    "spread of regional levels",
    "structured share of the shared level",
    "spread of prices around them",
)


@dataclass(frozen=True, eq=False)
class _Leg:
    """A stretch of one chain. The first has no `start`, and begins with a burn-in."""

    chain: int
    number: int
    sweeps: int
    start: State | None


def sample(model: JointModel, workers: Workers) -> tuple[list[State], Convergence]:
    """m states, evenly spaced over the chains."""
    options = model.problem.options
    sweeps = max(options.iterations or SWEEPS, _MIN_THINNING * ceil(options.m / len(_STARTS)))
    most = _MAX_SWEEPS_ON_LARGE_MAPS if is_large(model.problem.surveyed) else _MAX_SWEEPS
    starts: Sequence[State | None] = [None] * len(_STARTS)
    states: list[list[State]] = []
    traces: list[Floats] = []
    for number in range(1 if options.iterations else max(most // sweeps, 1)):
        legs = [_Leg(chain, number, sweeps, start) for chain, start in enumerate(starts)]
        kept, watched = zip(*workers.map(_run_leg, model, legs), strict=True)
        starts = [chain[-1] for chain in kept]
        states.append([state for pair in zip(*kept, strict=True) for state in pair])
        traces.append(np.transpose(watched, (2, 0, 1)))
        # The first third of a long run counts as further burn-in.
        if number % 3 == 2:
            del states[0], traces[0]
        convergence = _convergence(model, np.concatenate(traces, axis=2))
        if convergence.worst_rhat <= ACCEPTABLE_RHAT:
            break
    pool = [state for leg in states for state in leg]
    chains = [pool[chain :: len(_STARTS)][:: -len(states)] for chain in range(len(_STARTS))]
    return [state for pair in zip(*chains, strict=True) for state in pair][: options.m], convergence


@interpreter_bound
def _run_leg(model: JointModel, leg: _Leg) -> tuple[list[State], Floats]:
    options, rng = model.problem.options, model.problem.rng(1, leg.chain, leg.number)
    state = first_state(model, _STARTS[leg.chain], rng) if leg.start is None else copy(leg.start)
    burn_in = (options.iterations or SWEEPS) // 2 if leg.start is None else 0
    kept = np.linspace(leg.sweeps - 1, -1, ceil(options.m / len(_STARTS)), endpoint=False).round()
    states, watched = [], []
    for sweep in range(-burn_in, leg.sweeps):
        stop_if_abandoned()
        draw_given_filled_in(model, state, rng)
        draw_given_observed(model, state, rng)
        if sweep >= 0:
            watched.append(_watch(model, state))
        if sweep in kept:
            states.append(copy(state))
    return states, np.array(watched)


def _convergence(model: JointModel, watched: Floats) -> Convergence:
    """`watched` is (quantity, chain, sweep). Regions with the fewest products are the slowest to settle."""
    problem = model.problem
    traces = dict(zip(_SUMMARIES, watched, strict=False))
    for place in np.argsort(problem.seen.sum(axis=0), kind="stable")[:_WATCHED_REGIONS]:
        traces[f"level of {problem.regions.keys[problem.surveyed[place]]}"] = watched[len(_SUMMARIES) + place]
    return Convergence(diagnose(list(traces), np.array(list(traces.values()))), traces)


def _watch(model: JointModel, state: State) -> Floats:
    """The _SUMMARIES, then each surveyed region's level, in percent: what the imputations depend on.

    The parameters themselves would mislead, since f and the loadings can trade their scales.
    """
    problem = model.problem
    spread = 100 * problem.relative_spread / len(problem)
    effects = np.bincount(problem.groups, spread * state.loadings)
    effects = np.append(effects @ state.follows, effects)
    product, place = model.panels.product, model.panels.place
    own = state.own - (np.bincount(product, state.own) / np.bincount(product))[product]
    level = effects @ state.levels + np.bincount(place, spread[product] * own)
    summaries = (
        np.sqrt(effects**2 @ state.level_shapes.variance),
        SHARES[state.level_shapes.share[0]],
        spread @ np.sqrt(state.own_shapes.variance + state.noise / problem.usual_counts),
    )
    return np.append(summaries, level - level.mean())
