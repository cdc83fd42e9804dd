"""The files of a breakdown, and its estimates as a covariate of a survey."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.disaggregation.result import Disaggregation
from krimi_engine.io.maps.regions import Regions
from krimi_engine.io.records import write_csv, write_run_record
from krimi_engine.io.staging import staged_output
from krimi_engine.io.text import plain_key
from krimi_engine.survey.model import Survey

# Two maps may draw a district differently, but equal keys this far apart are a coincidence.
_SAME_PLACE_KM = 25


def tables(breakdown: Disaggregation) -> dict[str, pd.DataFrame]:
    """By file name. Without true figures `accuracy.csv` has only the test on merged parents."""
    return {
        "estimates.csv": breakdown.estimates,
        "districts.csv": breakdown.districts,
        "parameters.csv": breakdown.parameters,
        "sensitivity.csv": breakdown.sensitivity,
        "accuracy.csv": _accuracy(breakdown),
    }


def _accuracy(breakdown: Disaggregation) -> pd.DataFrame:
    rows = [] if breakdown.accuracy is None else breakdown.accuracy.assign(test="truth").to_dict("records")
    if merged := breakdown.merged_parents:
        options, test = breakdown.options, {"test": "merged-parents"}
        rows.append({**test, "method": options.estimator, "gain": options.gain, **asdict(merged.model)})
        rows.append({**test, "method": "split", **asdict(merged.split)})
    return pd.DataFrame(rows, columns=["test", "method", "gain", "rmse", "mae", "mape"])


def write_breakdown(breakdown: Disaggregation, folder: Path, **reading: object) -> list[str]:
    """Returns the names of the files. `reading` are the choices that went into reading the input."""
    count, keys = len(breakdown.draws), breakdown.regions.keys
    draws = {
        "draw": np.arange(1, count + 1).repeat(len(keys)),
        "region": np.tile(keys, count),
        "value": breakdown.draws.ravel(),
    }
    with staged_output(folder, breakdown.sources) as staged:
        for name, table in tables(breakdown).items():
            write_csv(table, staged / name)
        pd.DataFrame(draws).to_parquet(staged / "draws.parquet", index=False)
        options = asdict(breakdown.options) | reading
        write_run_record(staged / "run.json", "disaggregate", options, breakdown.sources, breakdown.notes)
        return sorted(file.name for file in staged.iterdir())


def estimates_on(breakdown: Disaggregation, regions: Regions) -> pd.Series | None:
    """The estimates by the keys of another map, or None unless all its regions are among the districts."""
    own = breakdown.regions
    position = {plain_key(key): at for at, key in enumerate(own.keys)}
    found = [position.get(plain_key(key), -1) for key in regions.keys]
    apart_km = np.linalg.norm(own.positions_km[found] - regions.positions_km, axis=1)
    if -1 in found or np.median(apart_km) > _SAME_PLACE_KM:
        return None
    return pd.Series(breakdown.estimates["estimate"].to_numpy()[found], index=regions.covariates.index)


def with_estimates(survey: Survey, name: str, estimates: pd.Series) -> Survey:
    """The survey with one more covariate, which its trend uses only when told to."""
    regions, name = survey.regions, name.strip()
    if not name or name in regions.covariates or name in regions.labels:
        raise InputError(
            Message(
                "The name '{name}' is empty or taken by a column of the survey's map. Choose another.",
                name=name,
            )
        )
    message = Message(
        "The covariate '{name}' was estimated from the figures of parent regions. It is used as if it were "
        "exact.",
        name=name,
    )
    defaults = regions.default_covariates
    extended = replace(
        regions,
        covariates=regions.covariates.assign(**{name: estimates}),
        default_covariates=tuple(regions.covariates) if defaults is None else defaults,
        notes=(*regions.notes, Note("estimated-covariate", message)),
    )
    return replace(survey, regions=extended)
