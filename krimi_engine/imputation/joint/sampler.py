"""One Markov chain of the joint model.

The chain looks at the model in two ways (Yu and Meng, 2011). With the products' fields filled in for all
surveyed regions, they share their eigenbases, and covariances and levels can be drawn cheaply. With only
their smooth parts fixed, the observed cells alone speak, which frees what the filled-in cells would pin.
"""

from dataclasses import dataclass

import numpy as np

from krimi_engine.arrays import Flags, Floats, Integers
from krimi_engine.imputation.joint.habits import draw_habits, even_habits, grid_weights
from krimi_engine.imputation.joint.kernels import LARGEST_VARIANCE, SHARES, Shapes
from krimi_engine.imputation.joint.levels import draw_separately, levels_given_cells, levels_given_totals
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.problem import GROUP_FREEDOM

# Inverse-gamma shapes of the variances of product fields, group levels and the shared level.
PRODUCT_SHAPE, GROUP_SHAPE, SHARED_SHAPE = 3.0, 2.0, 1.0
# The prior centre of a level's variance, where that of a product's prices is 1.
LEVEL_VARIANCE = 0.05
# What a rare odd price adds to the variance of its cell, and the prior counts of each class.
OUTLIER_VARIANCES = np.array([0.0, 1.5, 10.0])
OUTLIER_COUNTS = np.array([18.0, 1.7, 0.3])
# Loadings are multiples of the usual ones: a group's lies around 1, and a product's around its group's.
GROUP_LOADING_VARIANCE, LOADING_VARIANCE = 0.16, 0.2
LEARN = True
FREE_LEVELS = 0.5


@dataclass(frozen=True, eq=False)
class Draw:
    """What prediction needs from one sweep. Rows are the products' own fields, then f, then each h."""

    fields: Floats
    shapes: Shapes
    loadings: Floats
    noise: Floats
    outlier_chances: Floats


class Chain:
    def __init__(self, model: JointModel, start: float, rng: np.random.Generator) -> None:
        """`start` scales the first guess of the levels, so that chains begin apart."""
        problem, cells = model.problem, model.cells
        self.model, self.kernels, self.cells, self.rng = model, model.kernels, cells, rng
        self.products, self.groups = len(problem), problem.groups
        self.group_count = int(self.groups.max()) + 1
        self.sweeps = 0

        self.loadings, self.loading_variance = model.usual_loadings, LOADING_VARIANCE
        self.noise = np.zeros(self.products) if problem.noise is None else problem.noise
        self.outlier_chances = OUTLIER_COUNTS / OUTLIER_COUNTS.sum()
        # The centres of the priors of the variances: by group for products, their mean, and for the h.
        self.typical, self.overall, self.typical_level = np.full(self.group_count, 0.5), 0.5, LEVEL_VARIANCE
        self.habits = even_habits(self.kernels.grid)

        precision, score = self._about_levels(cells.value, np.ones_like(cells.value))
        prior = np.full((1 + self.group_count, 1), LEVEL_VARIANCE)
        shocks = rng.standard_normal((len(prior), precision.shape[1]))
        self.levels = start * draw_separately(prior, precision, score, shocks)
        rest = cells.value - self._loaded(self.levels)
        # Start from the part of the misfit that sampling error does not explain.
        signal = np.maximum(1 - self.noise[cells.product] * cells.inverse_count / max(rest.var(), 1e-9), 0.2)
        self.own = np.sqrt(np.mean(signal * rest**2) + 1e-3) * rng.standard_normal(problem.seen.shape)
        self.own.flat[cells.position] = np.sqrt(signal) * rest
        self._draw_shapes()

    def draw(self) -> Draw:
        fields = np.vstack([self.own, self.levels])
        return Draw(fields, self.shapes, self.loadings, self.noise, self.outlier_chances)

    def group_sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.groups, values), dtype=float)

    def sweep(self) -> None:
        """The two views take turns at the block of levels, which costs as much as all the rest."""
        self.sweeps += 1
        filled_in = self.sweeps % 2 == 1
        if filled_in:
            self._draw_shapes()
            self._draw_variance_priors()
            self._draw_levels_given_totals()
        self._draw_given_observed(whole_levels=not filled_in)

    def _draw_shapes(self) -> None:
        count, sizes = self.products, [self.products, 1, self.group_count]
        shape = np.repeat([PRODUCT_SHAPE, SHARED_SHAPE, GROUP_SHAPE], sizes)
        centre = np.repeat([0, LEVEL_VARIANCE, self.typical_level], sizes)
        centre[:count] = self.typical[self.groups]
        evidence = self.kernels.evidence(np.vstack([self.own, self.levels]), shape, shape * centre)
        # A level is as likely to follow the habits of the products' fields as to ignore them.
        free = np.repeat([0, FREE_LEVELS, FREE_LEVELS], sizes)[:, None]
        likelihood = (1 - free) * evidence.likelihood + free * evidence.likelihood.mean(axis=1, keepdims=True)
        self.habits = draw_habits(likelihood, self.habits, self.rng)
        weights = grid_weights(self.habits)
        self.shapes = evidence.draw((1 - free) * weights + free / len(weights), self.rng)

    def _draw_variance_priors(self) -> None:
        gamma, inverse = self.rng.standard_gamma, 1 / self.shapes.variance
        rate = 2 / self.overall + PRODUCT_SHAPE * self.group_sums(inverse[: self.products])
        self.typical = gamma(2 + PRODUCT_SHAPE * np.bincount(self.groups)) / rate
        self.overall = (0.1 + 2 * self.typical.sum()) / gamma(1 + 2 * self.group_count)
        level_rate = 1 / LEVEL_VARIANCE + GROUP_SHAPE * inverse[self.products + 1 :].sum()
        self.typical_level = gamma(1 + GROUP_SHAPE * self.group_count) / level_rate

    def _draw_levels_given_totals(self) -> None:
        def loaded() -> Floats:
            return np.asarray(self.loadings[:, None] * (self.levels[0] + self.levels[1:])[self.groups])

        totals = self.own + loaded()
        shapes = (self.shapes[: self.products], self.shapes[self.products :])
        self.levels = levels_given_totals(self.kernels, totals, self.loadings, self.groups, *shapes, self.rng)
        self.own = totals - loaded()

    def _draw_given_observed(self, whole_levels: bool) -> None:
        """The independent parts of the products' fields are integrated out, and drawn again at the end."""
        rng, count, cells = self.rng, self.products, self.cells
        independent = self.kernels.draw_independent_parts(
            np.vstack([self.own, self.levels]), self.shapes, rng
        )
        smooth = self.own - independent[:count]
        at_cells = smooth.take(cells.position)
        target = cells.value - at_cells
        rest = target - self._loaded(self.levels)
        cell = self.shapes.independent_variance[cells.product]
        outliers = self._draw_outliers(rest, cell + self._sampling_variance(self.noise))
        self._draw_noise(rest, cell + outliers)
        error = outliers + self._sampling_variance(self.noise)
        weights = 1 / (cell + error)

        shapes = self.shapes[count:]
        if whole_levels:
            means = self.levels.mean(axis=1, keepdims=True)
            about = self._about_levels(rest + self._loaded(self.levels - means), weights)
            self.levels = means + levels_given_cells(self.kernels, shapes, *about, rng)
        else:
            about = self._about_levels(rest + self._loaded(independent[count:]), weights)
            shocks = rng.standard_normal(self.levels.shape)
            new = draw_separately(shapes.independent_variance[:, None], *about, shocks)
            self.levels = self.levels - independent[count:] + new
        intercepts = self._draw_loadings(target, weights)

        centre = cells.product_sums(at_cells) / self.model.problem.region_counts
        target = cells.value - self._loaded(self.levels) - (intercepts + centre)[cells.product]
        at_cells -= centre[cells.product]
        stretch = self._draw_stretch(target, at_cells, error)
        deviation = np.sqrt(self.shapes.independent_variance[:count])
        drawn = rng.standard_normal(smooth.shape) * deviation[:, None]
        cell = (deviation**2)[cells.product]
        gain = cell / (cell + error)
        misfit = target - stretch[cells.product] * at_cells
        drawn.flat[cells.position] = gain * misfit + np.sqrt(1 - gain) * drawn.take(cells.position)
        self.own = stretch[:, None] * smooth + (intercepts + centre * (1 - stretch))[:, None] + drawn

    def _loaded(self, levels: Floats) -> Floats:
        """b_j (f + h_g) in each observed cell."""
        sums = (levels[0] + levels[1:]).take(self.cells.group_position)
        return np.asarray(self.loadings[self.cells.product] * sums)

    def _about_levels(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The precision and score that cells of these values give each f + h_g in each surveyed region."""
        loadings, shape = self.loadings[self.cells.product], (self.group_count, len(self.kernels.surveyed))
        precision, score = (
            np.bincount(self.cells.group_position, weights * loadings * factor, shape[0] * shape[1]).reshape(
                shape
            )
            for factor in (loadings, values)
        )
        return precision.astype(float), score.astype(float)

    def _sampling_variance(self, noise: Floats) -> Floats:
        return noise[self.cells.product] * self.cells.inverse_count

    def _log_likelihood(self, rest: Floats, variance: Floats) -> Floats:
        return -0.5 * self.cells.product_sums(np.log(variance) + rest * rest / variance)

    def _accepted(self, log_ratio: Floats) -> Flags:
        return np.asarray(-self.rng.standard_exponential(len(log_ratio)) < log_ratio)

    def _draw_outliers(self, rest: Floats, variance: Floats) -> Floats:
        precisions = 1 / (variance + OUTLIER_VARIANCES[:, None])
        mass = np.exp(np.maximum((precisions[-1] - precisions) * (0.5 * rest * rest), -300))
        plain, odd, wild = mass * np.sqrt(precisions) * self.outlier_chances[:, None]
        pick = self.rng.random(len(rest)) * (plain + odd + wild)
        classes = (pick > plain).astype(int) + (pick > plain + odd)
        self.outlier_chances = self.rng.dirichlet(OUTLIER_COUNTS + np.bincount(classes, minlength=3))
        return OUTLIER_VARIANCES[classes]

    def _draw_noise(self, rest: Floats, other: Floats) -> None:
        """σ²: proposed from the quotes inside regions, and accepted by the fit between them."""
        problem = self.model.problem
        if problem.noise is not None:
            freedom = problem.repeats + GROUP_FREEDOM
            proposed = problem.noise * freedom / self.rng.chisquare(freedom)
            new = self._log_likelihood(rest, other + self._sampling_variance(proposed))
            old = self._log_likelihood(rest, other + self._sampling_variance(self.noise))
            self.noise = np.where(self._accepted(new - old), proposed, self.noise)

    def _draw_loadings(self, target: Floats, weights: Floats) -> Floats:
        """Regress each product on its level; sets the loadings and returns the intercepts."""
        rng, cells, usual = self.rng, self.cells, self.model.usual_loadings
        levels = (self.levels[0] + self.levels[1:]).take(cells.group_position)
        total = cells.product_sums(weights)
        mean_level, mean_target = (
            cells.product_sums(weights * values) / total for values in (levels, target)
        )
        if LEARN:
            levels -= mean_level[cells.product]
            precision = usual**2 * cells.product_sums(weights * levels * levels)
            score = usual * cells.product_sums(weights * levels * target)
            # The group's loading is drawn with those of its products integrated out.
            left = 1 / (1 + self.loading_variance * precision)
            doubt = 1 / (1 / GROUP_LOADING_VARIANCE + self.group_sums(precision * left))
            centre = doubt * (1 / GROUP_LOADING_VARIANCE + self.group_sums(score * left))
            group = (centre + np.sqrt(doubt) * rng.standard_normal(self.group_count))[self.groups]
            variance = self.loading_variance * left
            departure = variance * (score - precision * group) + np.sqrt(variance) * rng.standard_normal(
                len(group)
            )
            self.loadings = usual * (group + departure)
            rate = 2 * LOADING_VARIANCE + departure @ departure / 2
            self.loading_variance = rate / rng.standard_gamma(2 + len(group) / 2)
        return np.asarray(
            mean_target - self.loadings * mean_level + rng.standard_normal(len(total)) / np.sqrt(total)
        )

    def _draw_stretch(self, target: Floats, smooth: Floats, error: Floats) -> Floats:
        """Metropolis steps on each product's variance and share, then on all variances of a group together.

        The standardised smooth part stays as it is. Returns the factor by which the smooth part grows.
        """
        rng, count, product = self.rng, self.products, self.cells.product
        regions, old = self.model.problem.region_counts, self.shapes[: self.products]

        def stretch(variance: Floats, share: Integers) -> Floats:
            return np.sqrt(variance * SHARES[share] / (old.variance * SHARES[old.share]))

        def fit(variance: Floats, share: Integers) -> Floats:
            rest = target - stretch(variance, share)[product] * smooth
            likelihood = self._log_likelihood(rest, (variance * (1 - SHARES[share]))[product] + error)
            return np.where(variance <= LARGEST_VARIANCE, likelihood, -np.inf)

        step = rng.standard_normal(count) * 2.5 / np.sqrt(regions + 4)
        share = np.minimum(np.searchsorted(self.habits[2].cumsum(), rng.random(count)), len(SHARES) - 1)
        share = np.where(rng.random(count) < 0.5, share, old.share)
        before, after = fit(old.variance, old.share), fit(old.variance * np.exp(step), share)
        prior = -PRODUCT_SHAPE * (step + self.typical[self.groups] / old.variance * np.expm1(-step))
        taken = self._accepted(after - before + prior)
        variance, share = old.variance * np.exp(step * taken), np.where(taken, share, old.share)

        step = rng.standard_normal(self.group_count) * 5 / np.sqrt(self.group_sums(regions) + 20)
        gain = fit(variance * np.exp(step)[self.groups], share) - np.where(taken, after, before)
        prior = 2 * (step - self.typical / self.overall * np.expm1(step))
        factor = np.exp(step * self._accepted(self.group_sums(gain) + prior))
        self.typical, variance = self.typical * factor, variance * factor[self.groups]
        self.shapes = Shapes.joined([Shapes(old.structure, share, variance), self.shapes[count:]])
        return stretch(variance, share)
