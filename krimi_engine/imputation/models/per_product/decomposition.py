"""One decomposition per product, which serves every value of λ = τ²/σ².

With β integrated out, V⁻¹ = W'(I + λK)⁻¹W, for the W of `Batch.whiten` and the whitened covariance K.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.per_product.batches import Batch
from krimi_engine.spatial.tridiagonal import Tridiagonal
from krimi_engine.spatial.tridiagonal_stack import TridiagonalStack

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
