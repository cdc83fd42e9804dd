"""The inverse covariance of each cell's series on its own, at the products' mean parameters."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats, Mask
from krimi_engine.imputation.panel.model import LASTING, PASSING, PanelData, Persistence

# A price further than this from what its own series suggests, in standard deviations, counts for less.
_OUTLYING = 3.0
_MAX_SAMPLING_SHARE = 0.97
# Quotes that scatter much more than P come from shops that stay, and say little about P's sampling share.
_MAX_CREDIBLE, _UNKNOWN_SHARE = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class SeriesPrecision:
    # (product, region, period, period), with zeros for periods without a quote.
    matrices: Floats
    # (product, region, period): the variance of P in a cell over its usual one, and a variance that only
    # an outlying price has.
    passing_scale: Floats
    outlier_variance: Floats
    # The share of P that is sampling error, on average over the products.
    sampling_share: float

    @classmethod
    def of(cls, data: PanelData, mean: Persistence) -> "SeriesPrecision":
        ratio = data.noise[:, None, None] / mean.variances[PASSING, :, None, None]
        sampling = np.where(ratio < _MAX_CREDIBLE, np.minimum(ratio, _MAX_SAMPLING_SHARE), _UNKNOWN_SHARE)
        scale = np.where(data.seen, 1 + sampling * (data.relative_noise - 1), 1.0)
        diagonal = scale * mean.variances[PASSING, :, None, None]
        root = mean.fading_root(data.times)
        lasting_and_fading = root @ root.mT + mean.variances[LASTING, :, None, None]
        matrices = np.empty((*data.seen.shape, len(data.times)), dtype=np.float32)
        outlier_variance = np.zeros(data.seen.shape)
        for product, (covariance, seen) in enumerate(zip(lasting_and_fading, data.seen, strict=True)):
            inverse = _masked_inverse(covariance, diagonal[product], seen)
            # One step of the reweighting by which a Student t error is fitted, from leave-one-out residuals.
            precision = np.where(seen, np.einsum("rtt->rt", inverse), 1.0)
            excess = np.matvec(inverse, data.deviations[product]) ** 2 / precision / _OUTLYING**2 - 1
            outlier_variance[product] = np.maximum(excess, 0) / precision
            again = (excess > 0).any(axis=1)
            inverse[again] = _masked_inverse(
                covariance, (diagonal[product] + outlier_variance[product])[again], seen[again]
            )
            matrices[product] = inverse
        return cls(matrices, scale, outlier_variance, float(sampling.mean()))

    def solve(self, values: Floats) -> Floats:
        """For (draw, product, region, period) values."""
        solved = np.empty(values.shape, dtype=np.float32)
        np.matmul(
            np.moveaxis(values.astype(np.float32, copy=False), 0, 2),
            self.matrices,
            out=np.moveaxis(solved, 0, 2),
        )
        return solved


def _masked_inverse(covariance: Floats, diagonal: Floats, seen: Mask) -> Floats:
    """Only the periods that have a quote are inverted, which a rotating sample makes few."""
    order = np.argsort(~seen, axis=1, kind="stable")[:, : seen.sum(axis=1).max(initial=0)]
    present, series = np.take_along_axis(seen, order, axis=1), np.arange(len(seen))[:, None, None]
    pairs = present[:, :, None] & present[:, None]
    packed = covariance[order[:, :, None], order[:, None]] * pairs
    packed += np.take_along_axis(diagonal, order, axis=1)[:, None] * np.eye(order.shape[1])
    inverse = np.zeros((*seen.shape, seen.shape[1]))
    inverse[series, order[:, :, None], order[:, None]] = np.linalg.inv(packed) * pairs
    return inverse
