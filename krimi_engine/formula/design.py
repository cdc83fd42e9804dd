"""Preparing the columns of a design matrix: standardising them, and finding the collinear ones."""

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask

# A standardised column is collinear if its residual on the earlier ones has a smaller standard deviation.
_MIN_RESIDUAL_SD = 1e-4


def standardised(
    values: Floats, *, centre_on: Integers | None = None, tolerance: float = 1e-10
) -> tuple[Floats, Mask]:
    """Columns less their mean, over their standard deviation.

    Parameters
    ----------
    values : ndarray of shape (row, column) or (row,)
    centre_on : ndarray of int, optional
        The rows whose mean becomes zero; all by default.
    tolerance : float
        A column is constant if its standard deviation is at most this share of its largest magnitude.

    Returns
    -------
    design : ndarray shaped like `values`
        Zero in the constant columns.
    varies : ndarray of bool, shape (column,) or ()
    """
    spreads = values.std(axis=0)
    varies = spreads > tolerance * np.abs(values).max(axis=0)
    centres = (values if centre_on is None else values[centre_on]).mean(axis=0)
    return (values - centres) / np.where(varies, spreads, np.inf), varies


def independent_columns(design: Floats, candidates: Mask) -> Mask:
    """The candidates that a constant and the kept columns before them do not determine (Gram-Schmidt).

    Parameters
    ----------
    design : ndarray of shape (row, column)
        Standardised columns.
    candidates : ndarray of bool, shape (column,)

    Returns
    -------
    ndarray of bool, shape (column,)
    """
    kept = np.zeros_like(candidates)
    basis = np.full((len(design), 1), len(design) ** -0.5)
    for column in np.flatnonzero(candidates):
        residual = design[:, column] - basis @ (basis.T @ design[:, column])
        if residual.std() > _MIN_RESIDUAL_SD:
            kept[column] = True
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return kept
