"""A batch's likelihood at any variance ratio, and its regional means given the variances.

With β integrated out, V⁻¹ = W'(I + λK)⁻¹W, for the W of `Batch.whiten` and the whitened covariance K.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.normal_draws import single_normals
from krimi_engine.imputation.models.per_product.batches import Batch
from krimi_engine.imputation.models.problem import Problem
from krimi_engine.spatial.fields import Field
from krimi_engine.spatial.tridiagonal import Tridiagonal, TridiagonalStack

# Up to this many regions, one call for all products is faster than the cheaper reduction of each.
MAX_REGIONS_FOR_SPECTRUM = 120
# So many products with so few regions are reduced side by side, which is faster still.
MIN_STACKED_PRODUCTS, _MAX_STACKED_REGIONS = 64, 32


class Decomposition(Protocol):
    def __getitem__(self, products: slice) -> "Decomposition": ...

    def evaluate(self, ratios: Floats) -> tuple[Floats, Floats]:
        """log|V| and Q = (y − Xm)'V⁻¹(y − Xm), for λ as (product, point)."""

    def solve(self, whitened: Floats, ratios: Floats) -> Floats:
        """(I + λK)⁻¹x for x as (product, slot, draw) and λ as (product, draw)."""


def is_stacked(products: int, regions: int) -> bool:
    return products >= MIN_STACKED_PRODUCTS and regions <= _MAX_STACKED_REGIONS


def decompose(batch: Batch, surveyed_covariance: Floats) -> Decomposition:
    covariance, response = batch.whitened_covariance(surveyed_covariance), batch.whitened_response
    if is_stacked(*response.shape):
        return _Stack(TridiagonalStack.of(covariance), response, batch.squares)
    if response.shape[1] <= MAX_REGIONS_FOR_SPECTRUM:
        values, vectors = np.linalg.eigh(covariance)
        return _Spectra(np.maximum(values, 0), vectors, np.vecmat(response, vectors), batch.squares)
    forms = [Tridiagonal.of(matrix) for matrix in covariance]
    rotated = np.vstack([form.rotate(row[None]) for form, row in zip(forms, response, strict=True)])
    return _Tridiagonals(forms, rotated, batch.squares)


class _ByProduct:
    def __getitem__(self, products: slice) -> Self:
        return type(self)(*(part[products] for part in vars(self).values()))


@dataclass(frozen=True, eq=False)
class _Stack(_ByProduct):
    forms: TridiagonalStack
    response: Floats
    squares: Floats

    def evaluate(self, ratios: Floats) -> tuple[Floats, Floats]:
        log_determinant, squares = self.forms.evaluate(self.response, ratios)
        return log_determinant, self.squares[:, None] + squares

    def solve(self, whitened: Floats, ratios: Floats) -> Floats:
        return self.forms.solve(whitened, ratios)


@dataclass(frozen=True, eq=False)
class _Spectra(_ByProduct):
    values: Floats
    vectors: Floats
    response: Floats
    squares: Floats

    def _scales(self, ratios: Floats) -> Floats:
        scales = self.values[:, :, None] * ratios[:, None]
        scales += 1
        return scales

    def evaluate(self, ratios: Floats) -> tuple[Floats, Floats]:
        inverse = 1 / self._scales(ratios)
        squares = self.squares[:, None] + np.vecmat(self.response**2, inverse)
        # A logarithm costs far more than a product, and so few factors cannot underflow.
        starts = range(0, inverse.shape[1], 8)
        return -np.sum([np.log(inverse[:, at : at + 8].prod(axis=1)) for at in starts], axis=0), squares

    def solve(self, whitened: Floats, ratios: Floats) -> Floats:
        return np.asarray(self.vectors @ (self.vectors.mT @ whitened / self._scales(ratios)))


@dataclass(frozen=True, eq=False)
class _Tridiagonals(_ByProduct):
    forms: list[Tridiagonal]
    response: Floats
    squares: Floats

    def evaluate(self, ratios: Floats) -> tuple[Floats, Floats]:
        parts = zip(self.forms, self.response, ratios, strict=True)
        solved, log_determinants = zip(*(form.solve(row, ratio) for form, row, ratio in parts), strict=True)
        return np.array(log_determinants), self.squares[:, None] + np.matvec(solved, self.response)

    def solve(self, whitened: Floats, ratios: Floats) -> Floats:
        parts = zip(self.forms, whitened.mT, ratios, strict=True)
        return np.array(
            [form.rotate(form.solve(form.rotate(rows), ratio)[0], back=True) for form, rows, ratio in parts]
        ).mT


_REGIONS_AT_ONCE = 512


def trend_rows(problem: Problem, batch: Batch) -> tuple[Floats, Floats]:
    """Where to predict: (region, coefficient) rows up to the outlet terms, and each product's outlets."""
    rows = np.column_stack([np.ones(len(problem.regions)), problem.trend.design])
    mix = problem.outlets.mix[batch.products]
    return rows, mix if problem.options.outlet == "mix" else np.zeros_like(mix)


def conditional_values(
    problem: Problem,
    batch: Batch,
    spatial: tuple[Field, Decomposition] | None,
    ratio: Floats,
    noise: Floats,
    rng: np.random.Generator | None,
) -> tuple[Floats, Floats]:
    """Xβ + γ in all regions and the outlet effects, given λ and σ² as (product, imputation).

    With `rng` these are joint draws, without it conditional means. A draw is an unconditional one, corrected
    by kriging its residual (Matheron's rule), so it does not depend on how eigenvectors happen to be signed.
    """
    products, draws = noise.shape
    shape, sigma = (products, draws, len(problem.regions)), np.sqrt(noise)
    # Both are (product, slot, imputation).
    response, weights = batch.response[:, :, None], batch.weights[:, :, None]
    if spatial is None:
        values: Floats = np.zeros(shape, float if rng is None else np.float32)
    else:
        field, decomposition = spatial
        touched = np.bincount(batch.places.ravel()) > 0
        places = np.flatnonzero(touched)
        # The slots' rows in a (place, product) by imputation table.
        slots = (touched.cumsum() - 1)[batch.places] * products + np.arange(products)[:, None]

        def residuals(at_places: Floats) -> Floats:
            return np.asarray(response - at_places.T.reshape(-1, draws).take(slots, axis=0) * weights)

        def kriging_weights(simulated: Floats) -> Floats:
            gap = batch.whiten(residuals(simulated))
            if rng is not None:
                gap -= sigma[:, None] * single_normals(rng, gap.shape)
            solved = batch.whiten(decomposition.solve(gap, ratio), transposed=True)
            solved *= weights
            on_places = np.zeros((len(places), products * draws))
            on_places.reshape(-1, draws)[slots] = solved
            on_places *= ratio.ravel()
            return on_places.T

        if rng is None:
            values = field.krige(kriging_weights(np.zeros((products * draws, len(places)))), places)
        else:
            values = field.simulate_kriged((sigma * np.sqrt(ratio)).ravel(), kriging_weights, rng, places)
        response = residuals(values.T[problem.surveyed[places]].T)
        values = np.ascontiguousarray(values).reshape(shape)
    coefficients = np.empty((products, draws, batch.fit.shape[1]))
    np.add(batch.prior_mean[:, None], response.mT @ batch.fit.mT, out=coefficients)
    if rng is not None:
        coefficients += sigma[:, :, None] * rng.standard_normal(coefficients.shape) @ batch.coefficient_root
    rows, outlets = trend_rows(problem, batch)
    trend, effects = np.split(coefficients, [rows.shape[1]], axis=2)
    trend[:, :, 1:] *= problem.trend.used[batch.products, None]
    trend[:, :, 0] += np.matvec(effects, outlets)
    values += np.matmul(trend.reshape(products * draws, -1), rows.T, dtype=values.dtype).reshape(shape)
    return values, effects


def prediction_variance(problem: Problem, batch: Batch, field: Field | None, ratio: Floats) -> Floats:
    """Var(Xβ + γ | y) / σ² in all regions, the kriging variance (thesis 3.3), for one λ per product."""
    rows, outlets = trend_rows(problem, batch)
    present = np.column_stack([np.ones(len(ratio)), problem.trend.used[batch.products]])
    each = np.broadcast_to(outlets[:, None], (len(ratio), len(rows), outlets.shape[1]))
    targets = np.concatenate([rows * present[:, None], each], axis=2)
    variance = np.square(targets @ batch.coefficient_root.mT).sum(axis=2)
    if field is None:
        return np.asarray(variance)
    # What counts is the field less what the trend absorbs of it: its variance, less what the data explain.
    identity = np.eye(batch.places.shape[1])
    root = np.linalg.cholesky(
        batch.whitened_covariance(field.surveyed_covariance) + identity / ratio[:, None, None]
    )
    explaining = np.linalg.solve(root, batch.whiten(identity))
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
