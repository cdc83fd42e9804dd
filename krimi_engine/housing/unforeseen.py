"""How far a curve may bend away from the straight line that continues it beyond the data."""

import numpy as np
import pandas as pd

from krimi_engine.core.arrays import Floats
from krimi_engine.housing.bases import Curve
from krimi_engine.housing.design import HedonicDesign, TermBlock
from krimi_engine.housing.fitting import PenalisedFit
from krimi_engine.housing.smooths import Margin

_MIN_YEARS = 3
_HORIZONS_YEARS = np.linspace(0, 1, 7)
_ORIGINS = 60


def unforeseen_bends(design: HedonicDesign, fit: PenalisedFit, dwellings: pd.DataFrame) -> Floats:
    """Standard deviations on the scale of the link, as (dwelling, smooth); zero within the data."""
    deviations = np.zeros((len(dwellings), len(design.smooths)))
    for position, (block, smooth) in enumerate(design.smooths):
        margin, curve = smooth.margins[0], smooth.margins[0].basis
        if len(smooth.margins) > 1 or not isinstance(curve, Curve):
            continue
        beyond = np.abs(curve.overshoot(margin.inputs.points(dwellings))) * block.applies(dwellings)
        if not beyond.any():
            continue
        if curve.slope_window and curve.last - curve.first >= _MIN_YEARS:
            variances = _from_the_past(fit, block, margin, curve, beyond)
        else:
            # The penalty is the prior of an integrated Wiener process, whose variance grows as h³/3.
            smoothing = fit.ridge[block.span][-1] / margin.penalty[-1] / curve.roughness_unit
            variances = fit.scale / smoothing * beyond**3 / 3
        deviations[:, position] = np.sqrt(variances)
    return deviations


def _from_the_past(
    fit: PenalisedFit, block: TermBlock, margin: Margin, curve: Curve, years: Floats
) -> Floats:
    """The mean squared error that the same forecast, made on earlier days, has on the fitted trend.

    The prior would take each season's turn for a lasting one, and make the band many times too wide.
    """

    def columns(times: Floats) -> Floats:
        return curve.columns(times[:, None]) @ margin.rotation

    origins = np.linspace(curve.first + 1, curve.last - 1, _ORIGINS)
    levels = columns(origins)
    slopes = levels - columns(origins - 1)
    errors = np.array([columns(origins + ahead) - levels - ahead * slopes for ahead in _HORIZONS_YEARS])
    coefficients = fit.coefficients[block.span]
    moments = np.outer(coefficients, coefficients) + fit.covariance[block.span, block.span]
    squares = np.sum((errors @ moments) * errors, axis=2).mean(axis=1).clip(min=0)
    first_year = np.interp(years, _HORIZONS_YEARS, np.sqrt(np.maximum.accumulate(squares))) ** 2
    # Seasons cancel at a whole year. From there the error grows as under the Wiener process.
    later = squares[-1] * (years**3 + years**2 - 2).clip(min=0) / 2
    return np.asarray(first_year + later)
