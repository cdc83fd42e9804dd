"""Factorisations that stay stable on nearly singular correlation matrices, and say what that took."""

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note

_JITTERS = (0.0, 1e-10, 1e-8, 1e-6, 1e-4)
# A pivot this small is rounding error, and would make draws depend on the last digit of a coordinate.
_SMALLEST_PIVOT = 5e-11


def stable_cholesky(covariance: Floats) -> tuple[Floats, float]:
    """The lower Cholesky factor, and the share of the variance added to the diagonal to get it."""
    scale = float(np.mean(np.diagonal(covariance))) or 1.0
    for jitter in _JITTERS:
        try:
            factor = np.linalg.cholesky(covariance + jitter * scale * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            continue
        if np.diagonal(factor).min() ** 2 > _SMALLEST_PIVOT * scale:
            return factor, jitter
    raise np.linalg.LinAlgError("The covariance matrix is not positive semi-definite.")


def jitter_notes(jitter: float) -> list[Note]:
    if not jitter:
        return []
    message = Message(
        "The correlation matrix is nearly singular, because places coincide or the function is very smooth "
        "at this range. A jitter of {jitter:g} was added to its diagonal.",
        jitter=jitter,
    )
    return [Note("jitter", message)]
