"""Ordinary kriging of a panel, by projected conjugate gradients.

With a free α, the weights sum to zero over the regions of each product and period. The preconditioner is the
inverse of M + UU': M holds each series on its own, and U what ties a product's series together most.
"""

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.panel.covariance import PanelCovariance
from krimi_engine.imputation.models.panel.parameters import PERMANENT
from krimi_engine.imputation.prepared.visits import nearest_seen
from krimi_engine.parallel.workers import stop_if_abandoned

_MAX_ITERATIONS = 400
# So many eigenvectors of the spatial correlation are part of U. More save no step.
_EIGENVECTORS = 5
# The variance that stands for a free α, over that of a deviation.
_FREE = 100.0


def smooth_directions(covariance: PanelCovariance) -> Floats:
    """(product, direction, slots of all periods): W with (M + UU')⁻¹ = M⁻¹ − W'W, for the first draw.

    U has the slopes and the broadest spatial patterns of the permanent part, and in a rotating sample α.
    """
    decompositions, slots = covariance.decompositions, covariance.precision.slots
    variances, shares = covariance.persistence.variances[0], covariance.dependence.permanent[0:1]
    products, periods = variances.shape[1], len(covariance.data.times)
    spatial, trend = shares.spatial[0, -products:], shares.trend[0, -products:]
    structure = spatial.sum(axis=0).argmax() * len(decompositions.trend_shares)
    broad = slice(-_EIGENVECTORS, None)
    patterns = decompositions.vectors[structure, :, broad] * np.sqrt(
        decompositions.spectra[structure, -1, broad]
    )
    terms = decompositions.design[decompositions.surveyed]
    columns = [
        (values[slots.regions], variance)
        for table, variance in (
            (patterns, variances[PERMANENT] * spatial.sum(axis=1)),
            (terms, variances[PERMANENT] * trend + covariance.slope_variance),
        )
        for values in table.T
    ]
    if slots.rotating:
        columns += [(period[:, None], _FREE * variances.sum(axis=0)) for period in np.eye(periods)]
    seen = slots.of_table(covariance.data.seen)
    factors = np.empty((len(columns), *seen.shape), np.float32)
    for factor, (values, variance) in zip(factors, columns, strict=True):
        factor[:] = np.sqrt(variance)[:, None, None] * values * seen
    factors, solved = (
        table.reshape(len(columns), products, seen[0].size).swapaxes(0, 1)
        for table in (factors, covariance.precision.solve(factors))
    )
    values, vectors = np.linalg.eigh((solved @ factors.mT).astype(float))
    return np.asarray((vectors.mT / np.sqrt(1 + np.abs(values))[..., None]).astype(np.float32) @ solved)


def ordinary_kriging(
    covariance: PanelCovariance, smooth: Floats, residuals: Floats, periods: slice, tolerance: float
) -> tuple[Floats, bool]:
    """Σw + α in these periods of all regions, where it equals `residuals` in the cells with a quote.

    `smooth` is from `smooth_directions`. Also returns whether the solver converged.
    """
    precision = covariance.precision
    seen = precision.slots.of_table(covariance.data.seen)
    averaging = seen / np.maximum(seen.sum(axis=2, keepdims=True), 1)

    def centre(values: Floats) -> Floats:
        """In place. Returns the means."""
        means = np.einsum("djts,jts->djt", values, averaging)[..., None]
        values -= means
        values *= seen
        return np.asarray(means)

    def dot(first: Floats, second: Floats) -> Floats:
        return np.asarray(
            np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1))[:, None, None, None]
        )

    weights, direction, left = np.zeros_like(residuals), np.zeros_like(residuals), residuals.copy()
    national, size, enough = centre(left), np.ones(1, np.float32), tolerance**2 * seen.sum()
    for _ in range(_MAX_ITERATIONS):
        preconditioned = precision.solve(left)
        # Further steps on a draw that is solved would only magnify its rounding errors.
        unsolved = ~(dot(left, preconditioned) <= enough)
        if not unsolved.any():
            break
        stop_if_abandoned()
        along = left.reshape(*left.shape[:2], -1).swapaxes(0, 1) @ smooth.mT
        preconditioned -= (along @ smooth).swapaxes(0, 1).reshape(left.shape)
        centre(preconditioned)
        size, before = dot(left, preconditioned) * unsolved, size
        direction *= size / np.maximum(before, 1e-30)
        direction += preconditioned
        image = covariance.times(direction)
        means = centre(image)
        step = size / np.maximum(dot(direction, image), 1e-30)
        weights += step * direction
        left -= step * image
        national -= step * means
    # A period without a quote of the product takes the correction of the nearest one that has some.
    national = np.take_along_axis(
        national, nearest_seen(seen.sum(axis=2) > 0)[None, :, periods, None], axis=2
    )
    return national + covariance.krige(weights, periods), not unsolved.any()
