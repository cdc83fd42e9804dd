"""The Markov chains of the joint model: the model, the order of a sweep, and when to stop.

For product j of group g in region r, the standardised mean of n_jr log quotes is

    y_jr = α_j + b_j ℓ_gr + u_jr + ε_jr,    ℓ_gr = a_g f_r + h_gr,    ε_jr ~ N(0, σ_j² / n_jr)

The shared level f, the group effects h_g and the product effects u_j are independent Gaussian fields. Each
has a covariance v [ρ T + (1 − ρ) I] of its own, whose precision is written Q (see `kernels`). Its range,
trend share and ρ lie on a grid with prior weights w, and v is inverse gamma with a scale s. `State` lists all
unknowns, and each step states the priors that it uses. IG(shape, rate) is the inverse gamma distribution.

A sweep interweaves two data augmentations (Yu and Meng 2011), because each mixes well where the other does
not. Given every u_j in all cells of its panel (`complete_data`), it draws

1. the grid weights w, and the covariance parameters of every field;
2. the scales s of the variances' priors;
3. f and h as one block, given the products' totals;
4. the group loadings a_g, given the group levels ℓ_g.

Then, twice, given only the structured part x_j of each u_j (`observed_data` and `metropolis`):

5. x_j itself;
6. σ_j², by an independence sampler;
7. f and h as one block, with the errors of shops (`shop_errors`), and a_g given h_g;
8. each h_g together with its variance, by a scale move;
9. the loadings b_j, their variance κ, and the intercepts α_j;
10. each x_j together with v_j and ρ_j, and all those of a group together with s_g, by scale moves; then all
    ρ_j with their weights (`shares`);
11. the rest of u_j.

Unsurveyed regions take no part. They are drawn afterwards, by `Kernels.simulate_everywhere`.
docs/joint-model.md has the full references.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.convergence import Convergence, diagnose
from krimi_engine.imputation.joint.complete_data import complete_data_steps
from krimi_engine.imputation.joint.covariance import SHARES
from krimi_engine.imputation.joint.kernels import is_large
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.joint.observed_data import observed_data_steps
from krimi_engine.imputation.joint.state import State, initial_state
from krimi_engine.parallel.workers import Workers, interpreter_bound, stop_if_abandoned

SWEEPS = 50
# Chains that disagree run for further segments, up to this many sweeps, unless their length was set.
_MAX_SWEEPS, _MAX_SWEEPS_ON_LARGE_MAPS = 600, 200
# Each chain starts from its own multiple of the first guess of the levels.
_STARTS = (0.5, 1.5)
# Each chain hands on this many states, whatever m is. Imputations that share one still draw all else anew.
_KEPT_STATES = 50
_MONITORED_REGIONS = 6
_SUMMARIES = (
    "spread of regional levels",
    "structured share of the shared level",
    "spread of prices around them",
)


@dataclass(frozen=True, eq=False)
class _Segment:
    """Consecutive sweeps of one chain. The first has no `start`, and begins with a burn-in."""

    chain: int
    number: int
    sweeps: int
    start: State | None


def sample(model: JointModel, workers: Workers) -> tuple[list[State], Convergence]:
    """Run two chains, segment by segment, until they agree, are usable, or the sweeps are used up.

    Parameters
    ----------
    model : JointModel
    workers : Workers
        Where the chains run. The draws do not depend on it.

    Returns
    -------
    states : list of State
        Draws from the posterior, evenly spaced, chain after chain. They do not depend on m.
    convergence : Convergence
        R-hat, effective sample sizes and traces of the monitored quantities.
    """
    options = model.problem.options
    sweeps = options.iterations or SWEEPS
    max_sweeps = _MAX_SWEEPS_ON_LARGE_MAPS if is_large(model.problem.surveyed) else _MAX_SWEEPS
    starts: Sequence[State | None] = [None] * len(_STARTS)
    states: list[list[State]] = []
    traces: list[Floats] = []
    for number in range(1 if options.iterations else max(max_sweeps // sweeps, 1)):
        segments = [_Segment(chain, number, sweeps, start) for chain, start in enumerate(starts)]
        kept, monitored = zip(*workers.map(_run_segment, model, segments), strict=True)
        starts = [chain[-1] for chain in kept]
        states.append([state for pair in zip(*kept, strict=True) for state in pair])
        traces.append(np.transpose(monitored, (2, 0, 1)))
        # The first third of a long run counts as further burn-in.
        if number % 3 == 2:
            del states[0], traces[0]
        convergence = _convergence(model, np.concatenate(traces, axis=2))
        if convergence.agree or (number and convergence.usable):
            break
    pool = [state for segment in states for state in segment]
    chains = [pool[chain :: len(_STARTS)][:: -len(states)] for chain in range(len(_STARTS))]
    return [state for chain in chains for state in chain], convergence


@interpreter_bound
def _run_segment(model: JointModel, segment: _Segment) -> tuple[list[State], Floats]:
    options, rng = model.problem.options, model.problem.rng(1, segment.chain, segment.number)
    state = (
        initial_state(model, _STARTS[segment.chain], rng) if segment.start is None else copy(segment.start)
    )
    burn_in = (options.iterations or SWEEPS) // 2 if segment.start is None else 0
    kept = np.linspace(segment.sweeps - 1, -1, _KEPT_STATES, endpoint=False).round()
    states, monitored = [], []
    for sweep in range(-burn_in, segment.sweeps):
        stop_if_abandoned()
        complete_data_steps(model, state, rng)
        observed_data_steps(model, state, rng)
        if sweep >= 0:
            monitored.append(_monitored(model, state))
        if sweep in kept:
            states.append(copy(state))
    return states, np.array(monitored)


def _convergence(model: JointModel, monitored: Floats) -> Convergence:
    """`monitored` is (quantity, chain, sweep). Regions with the fewest products are the slowest to mix."""
    problem = model.problem
    traces = dict(zip(_SUMMARIES, monitored, strict=False))
    for place in np.argsort(problem.seen.sum(axis=0), kind="stable")[:_MONITORED_REGIONS]:
        traces[f"level of {problem.regions.keys[problem.surveyed[place]]}"] = monitored[
            len(_SUMMARIES) + place
        ]
    return Convergence(diagnose(list(traces), np.array(list(traces.values()))), traces)


def _monitored(model: JointModel, state: State) -> Floats:
    """The _SUMMARIES, then each surveyed region's level, in percent: what the imputations depend on.

    The parameters themselves would mislead, since only the product of f and the loadings is identified.
    """
    problem = model.problem
    spread = 100 * problem.relative_spread / len(problem)
    level_weights = np.bincount(problem.groups, spread * state.loadings)
    level_weights = np.append(level_weights @ state.group_loadings, level_weights)
    product, place = model.panels.product, model.panels.place
    product_effects = (
        state.product_effects - (np.bincount(product, state.product_effects) / np.bincount(product))[product]
    )
    level = level_weights @ state.levels + np.bincount(place, spread[product] * product_effects)
    summaries = (
        np.sqrt(level_weights**2 @ state.level_covariance.variance),
        SHARES[state.level_covariance.share[0]],
        spread @ np.sqrt(state.product_covariance.variance + state.noise / problem.usual_counts),
    )
    if len(problem) == 1:
        # One product cannot tell the levels from its own field. Only their sums matter.
        variances = np.append(
            level_weights**2 * state.level_covariance.variance, spread**2 * state.product_covariance.variance
        )
        shares = SHARES[np.append(state.level_covariance.share, state.product_covariance.share)]
        summaries = (
            np.sqrt(variances.sum()),
            variances @ shares / variances.sum(),
            np.sqrt(variances @ (1 - shares)),
        )
    return np.append(summaries, level - level.mean())
