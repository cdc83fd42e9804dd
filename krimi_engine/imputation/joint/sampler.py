"""One Markov chain of the joint model.

Each sweep looks at the model in two ways (Yu and Meng, 2011). With the products' fields filled in for all
surveyed regions, they share their eigenbases, and covariances and levels can be drawn cheaply. With only
their smooth parts fixed, the observed cells alone speak, which frees what the filled-in cells would pin.
"""

from dataclasses import dataclass, replace

import numpy as np

from krimi_engine.arrays import Floats
from krimi_engine.imputation.joint.kernels import LARGEST_VARIANCE, Shapes
from krimi_engine.imputation.joint.levels import draw_levels, draw_separately
from krimi_engine.imputation.joint.model import JointModel
from krimi_engine.imputation.problem import GROUP_FREEDOM

# Inverse-gamma shapes of the variances of product fields, group levels and the shared level.
PRODUCT_SHAPE, GROUP_SHAPE, SHARED_SHAPE = 3.0, 2.0, 1.0
# The prior centre of a level's variance, where that of a product's prices is 1.
LEVEL_VARIANCE = 0.05
# What a rare odd price adds to the variance of its cell, and the prior counts of each class.
OUTLIER_VARIANCES = np.array([0.0, 1.5, 10.0])
OUTLIER_COUNTS = np.array([18.0, 1.7, 0.3])
LEARN = True
GROUP_LOADING_SPREAD = 0.4
LOADING_VARIANCE = 0.2
CONC = 2.0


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
        problem = model.problem
        self.model, self.kernels, self.rng = model, model.kernels, rng
        self.products, self.groups = len(problem), problem.groups
        self.group_count = int(self.groups.max()) + 1
        self.members = (self.groups == np.arange(self.group_count)[:, None]).astype(float)
        self.seen = problem.seen.astype(float)
        self.inverse_counts = self.seen / np.maximum(problem.counts, 1)

        self.loadings = model.usual_loadings.copy()
        self.group_loadings, self.loading_variance = np.ones(self.group_count), LOADING_VARIANCE
        self.noise = np.zeros(self.products) if problem.noise is None else problem.noise.copy()
        self.outlier_chances = OUTLIER_COUNTS / OUTLIER_COUNTS.sum()
        # The centres of the priors of the variances: by group for products, their mean, and for the h.
        self.typical, self.overall, self.typical_level = np.full(self.group_count, 0.5), 0.5, LEVEL_VARIANCE
        self.log_prior = np.zeros((self.products + 1 + self.group_count, np.prod(self.kernels.grid)))

        loadings = self.loadings[:, None]
        prior = np.full((1 + self.group_count, 1), LEVEL_VARIANCE)
        precision, score = self.members @ (self.seen * loadings**2), self.members @ (model.values * loadings)
        shocks = rng.standard_normal((len(prior), self.seen.shape[1]))
        self.levels = start * draw_separately(prior, precision, score, shocks)
        own = (model.values - loadings * self.group_levels()) * self.seen
        self.own = own + (1 - self.seen) * 0.7 * rng.standard_normal(own.shape)
        self.shapes = self._draw_shapes()

    def group_levels(self) -> Floats:
        """f + h of each product's group."""
        return np.asarray((self.levels[0] + self.levels[1:])[self.groups])

    def draw(self) -> Draw:
        fields = np.vstack([self.own, self.levels])
        return Draw(fields, self.shapes, self.loadings, self.noise, self.outlier_chances)

    def sweep(self) -> None:
        self.shapes = self._draw_shapes()
        self._draw_priors()
        own, levels = self.shapes[: self.products], self.shapes[self.products :]
        totals = self.own + self.loadings[:, None] * self.group_levels()
        self.levels = draw_levels(self.kernels, totals, self.loadings, self.groups, own, levels, self.rng)
        self.own = totals - self.loadings[:, None] * self.group_levels()
        self._draw_from_observed_cells()

    def _draw_shapes(self) -> Shapes:
        sizes = [self.products, 1, self.group_count]
        shape = np.repeat([PRODUCT_SHAPE, SHARED_SHAPE, GROUP_SHAPE], sizes)
        centre = np.concatenate(
            [self.typical[self.groups], np.repeat([LEVEL_VARIANCE, self.typical_level], sizes[1:])]
        )
        fields = np.vstack([self.own, self.levels])
        return self.kernels.draw_shapes(fields, self.log_prior, shape, shape * centre, self.rng)

    def _draw_priors(self) -> None:
        """What products learn from each other: how usual each grid point is, and how large variances are."""
        rng, grid = self.rng, self.kernels.grid
        for rows in (slice(self.products), slice(self.products + 1, None)):
            shapes = self.shapes[rows]
            picks = (*np.divmod(shapes.structure, grid[1]), shapes.share)
            ranges, trends, shares = (
                np.log(rng.standard_gamma(CONC + np.bincount(pick, minlength=size)))
                for pick, size in zip(picks, grid, strict=True)
            )
            self.log_prior[rows] = (ranges[:, None, None] + trends[:, None] + shares).ravel()
        inverse = 1 / self.shapes.variance
        self.typical = rng.standard_gamma(2 + PRODUCT_SHAPE * self.members.sum(axis=1)) / (
            2 / self.overall + PRODUCT_SHAPE * self.members @ inverse[: self.products]
        )
        self.overall = (0.1 + 2 * self.typical.sum()) / rng.standard_gamma(1 + 2 * self.group_count)
        self.typical_level = rng.standard_gamma(1 + GROUP_SHAPE * self.group_count) / (
            1 / LEVEL_VARIANCE + GROUP_SHAPE * inverse[self.products + 1 :].sum()
        )

    def _draw_from_observed_cells(self) -> None:
        rng, count = self.rng, self.products
        independent = self.kernels.draw_independent_parts(
            np.vstack([self.own, self.levels]), self.shapes, rng
        )
        smooth = self.own - independent[:count]
        rest = self.model.values - smooth - self.loadings[:, None] * self.group_levels()
        cell = self.shapes.independent_variance[:count, None]
        outliers = self._draw_outliers(rest, cell + self.noise[:, None] * self.inverse_counts)
        if self.model.problem.noise is not None:
            self._draw_noise(rest, cell + outliers)
        error = outliers + self.noise[:, None] * self.inverse_counts
        weights = self.seen / (cell + error)
        self._draw_level_noise(
            rest + self.loadings[:, None] * (independent[count] + independent[count + 1 :])[self.groups],
            weights,
            independent[count:],
        )
        smooth += self._draw_loadings(self.model.values - smooth, weights)[:, None]
        target = self.model.values - self.loadings[:, None] * self.group_levels()
        smooth = self._rescale(target, smooth, error)

        cell = self.shapes.independent_variance[:count, None]
        gain = self.seen * cell / (cell + error)
        self.own = (
            smooth + gain * (target - smooth) + np.sqrt(cell * (1 - gain)) * rng.standard_normal(gain.shape)
        )

    def _draw_outliers(self, rest: Floats, variance: Floats) -> Floats:
        seen = self.model.problem.seen
        variances = variance[seen] + OUTLIER_VARIANCES[:, None]
        mass = np.exp(-0.5 * rest[seen] ** 2 * (1 / variances - 1 / variances[-1]))
        mass *= self.outlier_chances[:, None] / np.sqrt(variances)
        mass = mass.cumsum(axis=0)
        classes = (self.rng.random(mass.shape[1]) * mass[-1] > mass).sum(axis=0)
        self.outlier_chances = self.rng.dirichlet(OUTLIER_COUNTS + np.bincount(classes, minlength=len(mass)))
        added = np.zeros(rest.shape)
        added[seen] = OUTLIER_VARIANCES[classes]
        return added

    def _log_likelihood(self, rest: Floats, variance: Floats) -> Floats:
        return np.asarray(-0.5 * np.vecdot(self.seen, np.log(variance) + rest * rest / variance))

    def _accepted(self, gain: Floats) -> Floats:
        return np.asarray(-self.rng.standard_exponential(len(gain)) < gain)

    def _draw_noise(self, rest: Floats, other: Floats) -> None:
        """σ²: proposed from the quotes inside regions, and accepted by the fit between them."""
        problem = self.model.problem
        freedom = problem.repeats + GROUP_FREEDOM
        proposed = problem.noise * freedom / self.rng.chisquare(freedom)
        new, old = (
            self._log_likelihood(rest, other + noise[:, None] * self.inverse_counts)
            for noise in (proposed, self.noise)
        )
        self.noise = np.where(self._accepted(new - old), proposed, self.noise)

    def _draw_level_noise(self, rest: Floats, weights: Floats, current: Floats) -> None:
        """The independent regional parts of f and h. This is how rents alone inform a district's level."""
        loaded = weights * self.loadings[:, None]
        precision, score = self.members * self.loadings @ loaded, self.members @ (loaded * rest)
        prior = self.shapes.independent_variance[self.products :, None]
        shocks = self.rng.standard_normal(current.shape)
        self.levels = self.levels - current + draw_separately(prior, precision, score, shocks)

    def _draw_loadings(self, target: Floats, weights: Floats) -> Floats:
        """Regress each product on its level; sets the loadings and returns the intercepts."""
        rng, usual, levels = self.rng, self.model.usual_loadings, self.group_levels()
        total = weights.sum(axis=1)
        mean_level, mean_target = np.vecdot(weights, levels) / total, np.vecdot(weights, target) / total
        if LEARN:
            centred = (levels - mean_level[:, None]) * usual[:, None]
            weighted = weights * centred
            precision, score = np.vecdot(weighted, centred), np.vecdot(weighted, target)
            # The group's loading is drawn with those of its products integrated out.
            left = 1 / (1 + self.loading_variance * precision)
            spread = (GROUP_LOADING_SPREAD**-2 + self.members @ (precision * left)) ** -0.5
            centre = spread**2 * (GROUP_LOADING_SPREAD**-2 + self.members @ (score * left))
            group = (centre + spread * rng.standard_normal(self.group_count))[self.groups]
            variance = self.loading_variance * left
            departure = variance * (score - precision * group) + np.sqrt(variance) * rng.standard_normal(
                len(group)
            )
            self.loadings = usual * (group + departure)
            self.loading_variance = (2 * LOADING_VARIANCE + departure @ departure / 2) / rng.standard_gamma(
                2 + len(group) / 2
            )
        return np.asarray(
            mean_target - self.loadings * mean_level + rng.standard_normal(len(total)) / np.sqrt(total)
        )

    def _rescale(self, target: Floats, smooth: Floats, error: Floats) -> Floats:
        """Metropolis steps that stretch each product's field, and then all fields of each group together."""
        rng, count = self.rng, self.products
        centre = np.vecdot(self.seen, smooth)[:, None] / self.model.problem.region_counts[:, None]
        target, smooth = target - centre, smooth - centre
        variance, cell = self.shapes.variance[:count], self.shapes.independent_variance[:count, None]

        def fit(log_stretch: Floats) -> Floats:
            stretch = np.exp(log_stretch / 2)[:, None]
            likelihood = self._log_likelihood(target - stretch * smooth, cell * stretch**2 + error)
            return np.where(variance * stretch[:, 0] ** 2 <= LARGEST_VARIANCE, likelihood, -np.inf)

        regions = self.model.problem.region_counts
        step = rng.standard_normal(count) * 3 / np.sqrt(regions + 4)
        old, new = fit(np.zeros(count)), fit(step)
        prior = -PRODUCT_SHAPE * (step + self.typical[self.groups] / variance * np.expm1(-step))
        taken = self._accepted(new - old + prior)
        step, old = step * taken, np.where(taken, new, old)

        group_step = rng.standard_normal(self.group_count) * 5 / np.sqrt(self.members @ regions + 20)
        gain = np.bincount(self.groups, fit(step + group_step[self.groups]) - old)
        prior = 2 * (group_step - self.typical / self.overall * np.expm1(group_step))
        group_step *= self._accepted(gain + prior)
        self.typical = self.typical * np.exp(group_step)
        factor = np.exp(step + group_step[self.groups])
        self.shapes = replace(
            self.shapes, variance=np.concatenate([variance * factor, self.shapes.variance[count:]])
        )
        return np.asarray(centre + np.sqrt(factor)[:, None] * smooth)
