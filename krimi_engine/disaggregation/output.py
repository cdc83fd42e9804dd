"""The tables of a disaggregation, and its estimates as a covariate of a survey."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from krimi_engine.disaggregation.result import Disaggregation
from krimi_engine.io.regions import Regions
from krimi_engine.io.text import plain_key

# Two maps may draw a district differently, but equal keys this far apart are a coincidence.
_SAME_PLACE_KM = 25


def tables(breakdown: Disaggregation) -> dict[str, pd.DataFrame]:
    """Without true figures `accuracy` has only the test on merged parents."""
    return {
        "estimates": breakdown.estimates,
        "districts": breakdown.districts,
        "parameters": breakdown.parameters,
        "sensitivity": breakdown.sensitivity,
        "accuracy": _accuracy(breakdown),
    }


def _accuracy(breakdown: Disaggregation) -> pd.DataFrame:
    rows = [] if breakdown.accuracy is None else breakdown.accuracy.assign(test="truth").to_dict("records")
    if merged := breakdown.merged_parents:
        options, test = breakdown.options, {"test": "merged-parents"}
        rows.append({**test, "method": options.estimator, "gain": options.gain, **asdict(merged.model)})
        rows.append({**test, "method": "split", **asdict(merged.split)})
    return pd.DataFrame(rows, columns=["test", "method", "gain", "rmse", "mae", "mape"])


def estimates_on(breakdown: Disaggregation, regions: Regions) -> pd.Series | None:
    """The estimates by the keys of another map, or None unless all its regions are among the districts."""
    own = breakdown.regions
    position = {plain_key(key): at for at, key in enumerate(own.keys)}
    found = [position.get(plain_key(key), -1) for key in regions.keys]
    apart_km = np.linalg.norm(own.positions_km[found] - regions.positions_km, axis=1)
    if -1 in found or np.median(apart_km) > _SAME_PLACE_KM:
        return None
    return pd.Series(breakdown.estimates["estimate"].to_numpy()[found], index=regions.covariates.index)
