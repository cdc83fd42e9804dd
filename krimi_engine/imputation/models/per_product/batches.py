"""Products side by side, each reduced to its regional means and padded to a common number of regions."""

from dataclasses import dataclass, fields
from itertools import pairwise
from math import ceil

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.core.memory import cached_property
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.imputation.models.trend import regions_needed
from krimi_engine.imputation.prepared.outlets import EFFECT_VARIANCE

# The largest array of a batch holds about this many numbers, which keeps it near the processor's cache.
_BATCH_VALUES = 1 << 18
# Padding this many numbers costs about as much time as starting another batch.
_BATCH_OVERHEAD = 1 << 15
_NEARLY_FLAT = 1e-9
_KNOWN = 1e12


# The shape of the inverse-gamma priors of σ² and τ²: each counts for four observations.
SHAPE = 2.0
# The variance of one product's slopes around its group's is estimated within these bounds.
_SLOPE_VARIANCE = (0.005, 0.25)


@dataclass(frozen=True, eq=False)
class SlopePrior:
    """Normal, in units of y per standard deviation of a term: `mean` is (product, term)."""

    mean: Floats
    variance: Floats


def slope_prior(problem: Problem) -> SlopePrior:
    used = problem.trend.used
    design = problem.trend.design[problem.surveyed]
    seen = problem.seen.astype(float)
    centres = seen @ design / problem.region_counts[:, None]
    scores = problem.values @ design * used
    kinds = problem.groups
    for term in used.T:
        kinds = pd.factorize(2 * kinds + term)[0]
    # Products of one group with the same terms are of one kind.
    members = (kinds == np.arange(kinds.max() + 1)[:, None]).astype(float)
    count, terms, size = members.sum(axis=1), members @ used > 0, problem.region_counts
    term_count = np.maximum(terms.sum(axis=1), 1)
    # Products share their regions' levels, so the group counts as one mean product, and not as many.
    gram = design.T * (members @ seen)[:, None] @ design - centres.T * (members * size)[:, None] @ centres
    gram *= (terms[:, :, None] & terms[:, None]) / count[:, None, None]
    gram += 2 * term_count[:, None, None] * np.eye(used.shape[1])
    mean = np.linalg.solve(gram, (members @ scores / count[:, None])[:, :, None])[kinds, :, 0]
    residuals = problem.values - (mean @ design.T - np.vecdot(centres, mean)[:, None]) * seen
    lengths = (seen @ design**2 - size[:, None] * centres**2) * used
    sampling_variance = lengths * (np.vecdot(residuals, residuals) / np.maximum(size - 1, 1))[:, None]
    excess = members @ (np.square(residuals @ design) * used - sampling_variance).sum(axis=1)
    excess /= np.maximum(members @ np.vecdot(lengths, lengths), 1e-12)
    # A small group has no spread of its own to show, and its mean slopes are as unsure as one product's.
    variance = np.clip(excess + 0.25 / term_count / count, *_SLOPE_VARIANCE)
    return SlopePrior(mean, np.where(terms.any(axis=1), variance, 1.0)[kinds])


def nugget_share(problem: Problem) -> Floats:
    """A first guess of the share of σ² in the variance of y: half, unless repeated quotes show it."""
    if problem.noise is None:
        return np.full(len(problem), 0.5)
    return np.asarray(np.clip(problem.noise, 1e-3, 0.9))


@dataclass(frozen=True, eq=False)
class Batch:
    """The coefficients β are the intercept, the trend's slopes and the outlet effects, in that order.

    Comparisons inside regions are already folded into their prior N(`prior_mean`, σ²(LL')⁻¹), where L is
    `prior_root` and has zeros for a flat prior. Rows of the tables are weighted by the root of the count.
    """

    products: Integers
    # (product, slot): positions among the surveyed regions, and the root of their counts; 0 in padding.
    places: Integers
    weights: Floats
    # (product, slot, coefficient) and (product, slot), the latter less the prior mean.
    design: Floats
    response: Floats
    prior_mean: Floats
    prior_root: Floats
    # The sum of squares that comparisons inside regions leave, and the degrees of freedom of all quotes.
    squares: Floats
    df: Floats

    def __getitem__(self, products: slice) -> "Batch":
        """Some of its products, with all that has been worked out for them."""
        part = Batch(*(getattr(self, field.name)[products] for field in fields(self)))
        vars(part).update({name: table[products] for name, table in vars(self).items()})
        return part

    @cached_property
    def _columns(self) -> Floats:
        return self.design.mT.copy()

    @cached_property
    def _factor(self) -> Floats:
        return np.linalg.cholesky(self._columns @ self.design + self.prior_root @ self.prior_root.mT.copy())

    @cached_property
    def coefficient_root(self) -> Floats:
        """C with C'C = Var(β | γ) / σ²."""
        return np.linalg.inv(self._factor)

    @cached_property
    def fit(self) -> Floats:
        """(product, coefficient, slot): from a response to its coefficients, less their prior mean."""
        return self.coefficient_root.mT @ (self.coefficient_root @ self._columns)

    @cached_property
    def _explained(self) -> Floats:
        return self.design @ np.linalg.solve((self._factor + self.prior_root).mT, self.coefficient_root)

    def whiten(self, table: Floats, *, transposed: bool = False) -> Floats:
        """W or W' times a (product, slot, any) table, where W'W = (I + X(LL')⁻¹X')⁻¹.

        That integrates β out, also under a flat prior. It is the square-root form of the Kalman update
        (Andrews, 1968). W is the identity less a matrix of low rank, and is never formed.
        """
        left, right = (self.design, self._explained.mT) if transposed else (self._explained, self._columns)
        taken = left @ (right @ table)
        return np.subtract(table, taken, out=taken)

    @cached_property
    def whitened_response(self) -> Floats:
        return self.whiten(self.response[:, :, None])[:, :, 0]

    def whitened_covariance(self, surveyed_covariance: Floats) -> Floats:
        covariance = self.covariance(surveyed_covariance)
        # With W = I − EX', W K W' = K − UE' − EU' for U = KX − E X'KX / 2.
        explained, moved = self._explained, covariance @ self.design
        moved -= explained @ (self._columns @ moved / 2)
        covariance -= (
            np.concatenate([moved, explained], axis=2) @ np.concatenate([explained, moved], axis=2).mT
        )
        return covariance

    def covariance(self, surveyed_covariance: Floats) -> Floats:
        """The field's covariance between each product's weighted slots."""
        picked = surveyed_covariance.take(
            self.places[:, :, None] * len(surveyed_covariance) + self.places[:, None]
        )
        picked *= self.weights[:, :, None]
        picked *= self.weights[:, None]
        return np.asarray(picked)


def plan_batches(
    problem: Problem, products: Integers | None = None, draws: int = 0, uses: int = 1
) -> list[Integers]:
    """Products with about as many regions together. The plan does not depend on the number of workers.

    Padding counts the more, the more `uses` a batch has.
    """
    order = np.arange(len(problem)) if products is None else products
    order = order[np.argsort(-problem.region_counts[order], kind="stable")]
    squares, plan = problem.region_counts[order] ** 2, []
    for start, stop in pairwise(_cheapest_cuts(squares * uses)):
        largest = max(int(squares[start]), draws * len(problem.regions))
        plan += [order[start:stop][part] for part in even_parts(stop - start, largest)]
    # The smallest come last, where they even out the cores' shares.
    return sorted(plan, key=len, reverse=True)


def even_parts(products: int, values_each: int) -> list[slice]:
    count = ceil(products * values_each / _BATCH_VALUES)
    # An odd number would leave one of two cores idle at the end.
    count = min(count + count % 2 * (count > 1), products)
    return [slice(products * part // count, products * (part + 1) // count) for part in range(count)]


def _cheapest_cuts(costs: Integers) -> list[int]:
    """Cuts of falling `costs` into runs, where each run costs an overhead and its first cost for
    each member."""
    edges = [*np.flatnonzero(np.diff(costs, prepend=0)).tolist(), len(costs)]
    # For each edge: the cost of all that follows it, and the cuts that achieve that.
    best = {len(costs): (0, [len(costs)])}
    for start in reversed(edges[:-1]):
        cost = int(costs[start])
        total, stop = min((rest + cost * (stop - start), stop) for stop, (rest, _) in best.items())
        best[start] = total + _BATCH_OVERHEAD, [start, *best[stop][1]]
    return best[0][1]


def make_batch(
    problem: Problem, products: Integers, slopes: SlopePrior, nugget: Floats, flat: Mask | None = None
) -> Batch:
    """`nugget` is a guess of each product's σ². The products marked `flat` get no prior on β at all."""
    outlets, used = problem.outlets, problem.trend.used[products]
    seen = problem.seen[products]
    # Padding takes regions that other products of the batch have, so that the batch touches few.
    places = np.argsort(np.add(~seen, ~seen.any(axis=0), dtype=np.uint8), axis=1, kind="stable")
    places = np.ascontiguousarray(places[:, : problem.region_counts[products].max()])
    cells = products[:, None] * len(problem.surveyed) + places
    weights = np.sqrt(problem.counts.take(cells))
    terms = problem.trend.design[problem.surveyed].T.take(places, axis=1) * used.T[:, :, None]
    shares = outlets.shares.reshape(problem.counts.size, outlets.used.shape[1]).take(cells, axis=0)
    design = np.concatenate([weights[None], terms * weights, shares.transpose(2, 0, 1) * weights])
    design = design.transpose(1, 2, 0).copy()
    free = np.zeros(len(products), dtype=bool) if flat is None else flat[products]
    share, first_outlet = nugget[products, None], 1 + used.shape[1]

    # A term that a product lacks has a column of zeros, and any proper prior will do.
    slope_precision = np.where(used, ~free[:, None] * share / slopes.variance[products, None], 1.0)
    outlet_precision = np.where(free[:, None], _NEARLY_FLAT, share / EFFECT_VARIANCE)
    outlet_precision = np.where(outlets.used[products], outlet_precision, 1.0)
    expected = outlets.expected[products]
    precision = outlets.gram[products] + outlet_precision[:, :, None] * np.eye(expected.shape[1])
    score = outlets.score[products] + outlet_precision * expected
    effects = np.linalg.solve(precision, score[:, :, None])[:, :, 0]
    squares = problem.squares[products] + (outlet_precision * expected**2 - effects * score).sum(axis=1)

    root = np.zeros((len(products), design.shape[2], design.shape[2]))
    known_mean = problem.options.kriging == "simple"
    root[:, 0, 0] = np.sqrt(_KNOWN) if known_mean else 0
    root[:, 1:first_outlet, 1:first_outlet] = np.sqrt(slope_precision)[:, None] * np.eye(used.shape[1])
    root[:, first_outlet:, first_outlet:] = np.linalg.cholesky(precision)
    # With a known mean, the reference type of outlet lies off that mean by the effects of the usual mix.
    intercept = -(effects * outlets.mix[products]).sum(axis=1)
    prior_mean = np.column_stack([intercept, slopes.mean[products], effects])
    response = problem.values.take(cells) * weights - np.matvec(design, prior_mean)
    estimated = (not known_mean) + free * (used.sum(axis=1) + outlets.used[products].sum(axis=1))
    df = (problem.counts[products].sum(axis=1) - estimated).astype(float)
    return Batch(products, places, weights, design, response, prior_mean, root, np.maximum(squares, 0), df)


def estimable(problem: Problem) -> Mask:
    """The products whose own quotes determine all their coefficients, with regions to spare."""
    used, outlets = problem.trend.used, problem.outlets
    enough = problem.region_counts >= regions_needed(used)
    terms = np.column_stack([np.ones(len(problem.surveyed)), problem.trend.design[problem.surveyed]])
    present = np.column_stack([np.ones(len(problem), dtype=bool), used, outlets.used])
    enough &= problem.counts.sum(axis=1) > present.sum(axis=1)
    for products in plan_batches(problem, np.flatnonzero(enough)):
        each = np.broadcast_to(terms, (len(products), *terms.shape))
        design = np.concatenate([each, outlets.shares[products]], axis=2) * present[products, None]
        gram = (design.mT * problem.counts[products, None]) @ design
        gram[:, terms.shape[1] :, terms.shape[1] :] += outlets.gram[products]
        gram /= problem.counts[products].sum(axis=1)[:, None, None]
        gram += ~present[products, None] * np.eye(gram.shape[1])
        enough[products] = np.linalg.eigvalsh(gram)[:, 0] > 1e-6
    return np.asarray(enough)
