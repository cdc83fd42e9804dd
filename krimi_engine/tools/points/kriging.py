"""Kriging of points, and of polygons as evenly spread nodes, from all observations or from local ones.

The design and the model decide the kind: simple, ordinary, universal, regression kriging or cokriging.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dtrtri

from krimi_engine.core.arrays import Floats, Integers, Polygons
from krimi_engine.spatial.covariance import (
    ConditioningSets,
    CovarianceModel,
    Nearest,
    Observations,
    Pairs,
    Sites,
    chunks,
    last_given_others,
)
from krimi_engine.spatial.linalg import stable_cholesky

_TREND_NEIGHBOURS = 20
_MAX_ANCHORS = 96
_TARGETS_AT_ONCE = 1000
_MAX_HELD_OUT = 300


@dataclass(frozen=True, eq=False)
class Prediction:
    estimate: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class KrigingTrend:
    """Generalised least squares coefficients and their covariance."""

    coefficients: Floats
    covariance: Floats

    @staticmethod
    def of_whitened(values: Floats, design: Floats) -> "KrigingTrend":
        orthogonal, triangle = np.linalg.qr(design)
        inverse = np.linalg.inv(triangle)
        return KrigingTrend(inverse @ (orthogonal.T @ values), inverse @ inverse.T)

    def added_to(self, simple: Prediction, design_residual: Floats) -> Prediction:
        """Universal from simple kriging; `design_residual` is the target's design less the kriged design."""
        return Prediction(
            simple.estimate + design_residual @ self.coefficients,
            np.maximum(
                simple.variance + ((design_residual @ self.covariance) * design_residual).sum(axis=1), 0
            ),
        )


def _weighted_covariance(model: CovarianceModel, first: Sites, second: Sites, weights: Floats) -> Floats:
    """The covariance of each first site with a weighted sum over the second sites."""
    parts = [model(Pairs(first[part], second)) @ weights for part in chunks(len(first), len(second))]
    return np.concatenate(parts)


def _variance_of_sum(model: CovarianceModel, sites: Sites, weights: Floats) -> float:
    total = 0.0
    for part in chunks(len(sites), len(sites)):
        # The matrix is symmetric, so the pairs with later sites count twice and earlier ones are skipped.
        later = 2 * weights[part.start :]
        later[: part.stop - part.start] /= 2
        total += float(weights[part] @ model(Pairs(sites[part], sites[part.start :])) @ later)
    return total


def _covariances(model: CovarianceModel, first: Sites, second: Sites) -> Floats:
    return np.vstack([model(Pairs(first[part], second)) for part in chunks(len(first), len(second))])


@dataclass(eq=False)
class GlobalKriging:
    """The exact predictor. Time grows with the cube of the number of observations."""

    observations: Observations
    model: CovarianceModel

    def __post_init__(self) -> None:
        observations, sites = self.observations, self.observations.sites
        self._factor, self.jitter = stable_cholesky(_covariances(self.model, sites, sites))
        self._values = self._whiten(observations.values)
        self._design = self._whiten(observations.design)
        self.trend = KrigingTrend.of_whitened(self._values, self._design)

    def _whiten(self, columns: Floats) -> Floats:
        return np.asarray(solve_triangular(self._factor, columns, lower=True, check_finite=False))

    def _predict(
        self, cross_covariance: Floats, target_variance: Floats | float, design: Floats
    ) -> Prediction:
        white = self._whiten(cross_covariance.T).T
        simple = Prediction(white @ self._values, target_variance - np.einsum("tn,tn->t", white, white))
        return self.trend.added_to(simple, design - white @ self._design)

    def points(self, targets: Sites, design: Floats) -> Prediction:
        """The price of a new record at each site, so the variance includes the nugget."""
        parts = []
        for start in range(0, len(targets), _TARGETS_AT_ONCE):
            part = slice(start, start + _TARGETS_AT_ONCE)
            cross_covariance = _covariances(self.model, targets[part], self.observations.sites)
            parts.append(self._predict(cross_covariance, self.model.price_variance, design[part]))
        return Prediction(
            np.concatenate([part.estimate for part in parts]),
            np.concatenate([part.variance for part in parts]),
        )

    def _block_cross_covariance(self, nodes_km: Floats) -> Floats:
        equal_weights = np.full(nodes_km.shape[1], 1 / nodes_km.shape[1])
        sites = self.observations.sites
        return np.array(
            [_weighted_covariance(self.model, sites, Sites.new(nodes), equal_weights) for nodes in nodes_km]
        )

    def blocks(self, nodes_km: Floats, design: Floats) -> Prediction:
        """The mean over each block, given as (block, node, axis). The nugget averages out."""
        equal_weights = np.full(nodes_km.shape[1], 1 / nodes_km.shape[1])
        block_variances = np.array(
            [_variance_of_sum(self.model, Sites.new(nodes), equal_weights) for nodes in nodes_km]
        )
        return self._predict(self._block_cross_covariance(nodes_km), block_variances, design)

    def block_error_covariance(self, nodes_km: Floats, design: Floats) -> Floats:
        count, each, axes = nodes_km.shape
        everywhere = Sites.new(nodes_km.reshape(-1, axes))
        covariance = np.empty((count, count))
        for row, nodes in zip(covariance, nodes_km, strict=True):
            with_nodes = self.model(Pairs(Sites.new(nodes), everywhere))
            row[:] = with_nodes.reshape(each, count, each).mean(axis=(0, 2))
        white = self._whiten(self._block_cross_covariance(nodes_km).T).T
        design_residual = design - white @ self._design
        covariance -= white @ white.T
        covariance += design_residual @ self.trend.covariance @ design_residual.T
        return covariance

    def held_out(self, folds: Sequence[Integers]) -> list[Prediction]:
        """Each set of observations predicted from all others, from one inverse (Dubrule's identity)."""
        whitening = dtrtri(self._factor, lower=True)[0]
        residuals = whitening.T @ (self._values - self._design @ self.trend.coefficients)
        design = whitening.T @ self._design
        predictions = []
        for fold in folds:
            columns = whitening[:, fold]
            precision = columns.T @ columns - design[fold] @ self.trend.covariance @ design[fold].T
            covariance = cho_solve((stable_cholesky(precision)[0], True), np.eye(len(fold)))
            estimate = self.observations.values[fold] - covariance @ residuals[fold]
            predictions.append(Prediction(estimate, np.diagonal(covariance)))
        return predictions


class LocalKriging:
    """One trend for all observations, and residuals kriged from the nearest. Memory grows linearly."""

    jitter = 0.0

    def __init__(
        self,
        observations: Observations,
        model: CovarianceModel,
        neighbours: int,
        trend: KrigingTrend | None = None,
    ) -> None:
        self.observations, self.model, self.neighbours = observations, model, neighbours
        self._nearest = Nearest(observations.sites, neighbours)
        self.trend = trend or KrigingTrend.of_whitened(
            *ConditioningSets(observations, _TREND_NEIGHBOURS).whiten(model)
        )

    def _weights(self, targets: Sites) -> tuple[Integers, Floats, Floats]:
        members = self._nearest(targets.positions_km)
        weights, variance = np.empty(members.shape), np.empty(len(targets))
        for part in chunks(len(targets), members.shape[1] ** 2):
            sites = self.observations.sites[members[part]].followed_by(targets[part, None], axis=1)
            covariance = self.model(Pairs(sites))
            covariance[:, -1, -1] = self.model.price_variance
            weights[part], variance[part] = last_given_others(covariance)
        return members, weights, variance

    def points(self, targets: Sites, design: Floats) -> Prediction:
        estimate, variance, design_residual = (
            np.empty(len(targets)),
            np.empty(len(targets)),
            design.astype(float),
        )
        for start in range(0, len(targets), _TARGETS_AT_ONCE):
            part = slice(start, start + _TARGETS_AT_ONCE)
            members, weights, variance[part] = self._weights(targets[part])
            estimate[part] = np.einsum("tk,tk->t", weights, self.observations.values[members])
            design_residual[part] -= np.einsum("tk,tkp->tp", weights, self.observations.design[members])
        return self.trend.added_to(Prediction(estimate, variance), design_residual)

    def blocks(self, nodes_km: Floats, design: Floats) -> Prediction:
        """The mean of the point predictions at a block's first nodes, which must be evenly spread.

        The variance is that of these very weights against the mean over all nodes, so it also counts what
        the local neighbourhoods and the few anchors lose.
        """
        count, each, _ = nodes_km.shape
        estimate, variance, design_residual = np.empty(count), np.empty(count), design.astype(float)
        for block, nodes in enumerate(nodes_km):
            members, weights, _ = self._weights(Sites.new(nodes[:_MAX_ANCHORS]))
            distinct, place = np.unique(members, return_inverse=True)
            pooled = np.bincount(place.ravel(), weights.ravel()) / len(members)
            used = self.observations[distinct]
            estimate[block] = pooled @ used.values
            design_residual[block] -= pooled @ used.design
            error_weights = np.concatenate([pooled, np.full(each, -1 / each)])
            sites = used.sites.followed_by(Sites.new(nodes))
            variance[block] = _variance_of_sum(self.model, sites, error_weights)
        return self.trend.added_to(Prediction(estimate, variance), design_residual)

    def held_out(self, folds: Sequence[Integers]) -> list[Prediction]:
        """Each set of observations predicted from all others; of a large set only its first ones."""
        predictions = []
        for fold in folds:
            others = self.observations[np.delete(np.arange(len(self.observations)), fold)]
            hidden = self.observations[fold[:_MAX_HELD_OUT]]
            kriging = LocalKriging(others, self.model, self.neighbours, self.trend)
            predictions.append(kriging.points(hidden.sites, hidden.design))
        return predictions


# Steps of the plastic number's inverse powers fill a square evenly, however early they are stopped.
_STEPS = 1.324717957244746 ** -np.array([1.0, 2.0])
_MAX_CANDIDATES = 2_000_000


def block_nodes(shapes: Polygons, count: int) -> Floats:
    """Longitude and latitude as (shape, node, 2). Each node stands for an equal area."""
    return np.array([_nodes(shape, count) for shape in shapes])


def _nodes(shape: shapely.Geometry, count: int) -> Floats:
    west, south, east, north = shape.bounds
    if east - west > 180:
        longitudes = shapely.get_coordinates(shape)[:, 0] % 360
        west, east = longitudes.min(), longitudes.max()
    low, high = np.sin(np.radians([south, north]))
    candidates = 3 * count
    while True:
        # Steps 0, −1, 1, −2, 2 and so on keep the nodes centred.
        steps = (np.arange(candidates) + 1) // 2 * np.resize([1, -1], candidates)
        across, up = ((0.5 + steps[:, None] * _STEPS) % 1).T
        lon = (west + across * (east - west) + 180) % 360 - 180
        lat = np.degrees(np.arcsin(low + up * (high - low)))
        inside = np.column_stack([lon, lat])[shapely.contains_xy(shape, lon, lat)]
        if len(inside) >= count or candidates > _MAX_CANDIDATES:
            break
        candidates *= 4
    if not len(inside):
        inside = shapely.get_coordinates(shapely.point_on_surface(shape))
    return np.resize(inside, (count, 2))
