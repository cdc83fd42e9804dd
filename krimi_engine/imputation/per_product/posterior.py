"""One eigendecomposition per product, which serves every value of λ = τ²/σ²."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.per_product.batches import Batch
from krimi_engine.imputation.problem import Problem
from krimi_engine.spatial.fields import Field

_REGIONS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Spectrum:
    """With β integrated out, V⁻¹ = T' diag(1 / (1 + λ·values)) T, where T = vectors' · W of `whiten`."""

    values: Floats
    vectors: Floats
    rotation: Floats
    response: Floats
    squares: Floats

    @classmethod
    def of(cls, batch: Batch, surveyed_covariance: Floats) -> "Spectrum":
        values, vectors = np.linalg.eigh(batch.whitened_covariance(surveyed_covariance))
        rotation = batch.whiten(vectors, transposed=True).mT
        response = np.matvec(rotation, batch.response)
        return cls(np.maximum(values, 0), vectors, rotation, response, batch.squares)

    def evaluate(self, ratios: Floats) -> tuple[Floats, Floats]:
        """log|V| and Q = (y − Xm)'V⁻¹(y − Xm), for λ as (product, point)."""
        scales = 1 + ratios[:, :, None] * self.values[:, None]
        squares = self.squares[:, None] + np.matvec(1 / scales, self.response**2)
        return np.log(scales).sum(axis=2), squares


def trend_rows(problem: Problem, batch: Batch) -> tuple[Floats, Floats]:
    """Where to predict: (region, coefficient) rows up to the outlet terms, and each product's outlets."""
    rows = np.column_stack([np.ones(len(problem.regions)), problem.trend.design])
    mix = problem.outlets.mix[batch.products]
    return rows, mix if problem.options.outlet == "mix" else np.zeros_like(mix)


def conditional_values(
    problem: Problem,
    batch: Batch,
    spatial: tuple[Field, Spectrum] | None,
    ratio: Floats,
    noise: Floats,
    rng: np.random.Generator | None,
) -> tuple[Floats, Floats]:
    """Xβ + γ in all regions and the outlet effects, given λ and σ² as (product, imputation).

    With `rng` these are joint draws, without it conditional means. A draw is an unconditional one, corrected
    by kriging its residual (Matheron's rule), so it does not depend on how eigenvectors happen to be signed.
    """
    products, draws = noise.shape
    shape = (products, draws, len(problem.regions))
    sigma = np.sqrt(noise)[:, :, None]
    response = np.broadcast_to(batch.response[:, None], (products, draws, batch.response.shape[1]))
    values: Floats = np.zeros(shape)
    if spatial is not None:
        field, spectrum = spatial
        slots = problem.surveyed[batch.places][:, None]
        residual = np.broadcast_to(spectrum.response[:, None], response.shape)
        if rng is not None:
            values = np.ascontiguousarray(field.simulate(products * draws, rng)).reshape(shape)
            values *= sigma * np.sqrt(ratio)[:, :, None]
            simulated = np.take_along_axis(values, slots, axis=2) * batch.weights[:, None]
            error = sigma * rng.standard_normal(response.shape)
            residual = residual - simulated @ spectrum.rotation.mT - error @ spectrum.vectors
        gain = ratio[:, :, None] / (1 + ratio[:, :, None] * spectrum.values[:, None])
        weights = np.zeros((products, draws, len(problem.surveyed)))
        kriged = (gain * residual) @ spectrum.rotation * batch.weights[:, None]
        np.put_along_axis(weights, batch.places[:, None], kriged, axis=2)
        values += field.krige(weights.reshape(products * draws, -1)).reshape(shape)
        response = response - np.take_along_axis(values, slots, axis=2) * batch.weights[:, None]
    coefficients = batch.prior_mean[:, None] + response @ batch.fit.mT
    if rng is not None:
        coefficients += sigma * rng.standard_normal(coefficients.shape) @ batch.coefficient_root
    rows, outlets = trend_rows(problem, batch)
    trend, effects = np.split(coefficients, [rows.shape[1]], axis=2)
    trend[:, :, 1:] *= problem.trend.used[batch.products, None]
    trend[:, :, 0] += np.matvec(effects, outlets)
    values += (trend.reshape(products * draws, -1) @ rows.T).reshape(shape)
    return values, effects


def prediction_variance(
    problem: Problem, batch: Batch, spatial: tuple[Field, Spectrum] | None, ratio: Floats
) -> Floats:
    """Var(Xβ + γ | y) / σ² in all regions, the kriging variance (thesis 3.3), for one λ per product."""
    rows, outlets = trend_rows(problem, batch)
    present = np.column_stack([np.ones(len(ratio)), problem.trend.used[batch.products]])
    each = np.broadcast_to(outlets[:, None], (len(ratio), len(rows), outlets.shape[1]))
    targets = np.concatenate([rows * present[:, None], each], axis=2)
    variance = np.square(targets @ batch.coefficient_root.mT).sum(axis=2)
    if spatial is None:
        return np.asarray(variance)
    field, spectrum = spatial
    # What counts is the field less what the trend absorbs of it: its variance, less what the data explain.
    gain = ratio[:, None] / (1 + ratio[:, None] * spectrum.values)
    explaining = np.sqrt(gain)[:, :, None] * spectrum.rotation
    absorbed = batch.covariance(field.surveyed_covariance) @ batch.fit.mT
    left = field.variances + np.vecdot(targets @ (batch.fit @ absorbed), targets)
    through_trend = explaining @ absorbed
    for start in range(0, len(rows), _REGIONS_AT_ONCE):
        part = slice(start, start + _REGIONS_AT_ONCE)
        cross_covariance, places = field.cross_covariance[:, part][batch.places], targets[:, part].mT
        cross_covariance *= batch.weights[:, :, None]
        explained = explaining @ cross_covariance
        explained -= through_trend @ places
        left[:, part] -= 2 * np.einsum("jcr,jcr->jr", batch.fit @ cross_covariance, places)
        left[:, part] -= np.einsum("jsr,jsr->jr", explained, explained)
    return np.asarray(variance + ratio[:, None] * np.maximum(left, 0))
