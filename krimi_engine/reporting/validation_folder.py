"""The output folder of `krimi validate`."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd

from krimi_engine.io.records import write_csv, write_run_record
from krimi_engine.io.staging import staged_output
from krimi_engine.validation.baselines import BASELINES
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.whole_map import WholeMaps


def _tables(validation: Validation, maps: WholeMaps) -> dict[str, pd.DataFrame]:
    """The CSV files by name."""
    patterns = {"hidden": validation.patterns, "unsurveyed": maps.patterns}
    tables = {
        "scores.csv": validation.scores,
        "hidden-regions.csv": validation.regions,
        "calibration.csv": validation.calibration,
        "moran.csv": _stacked(
            {
                name: found.moran.assign(neighbour_km=found.layout.neighbour_km)
                for name, found in patterns.items()
            }
        ),
        "variograms.csv": _stacked({name: found.variograms for name, found in patterns.items()}),
        "truth.csv": maps.truth,
    }
    return {name: marked(table, validation) for name, table in tables.items() if table is not None}


def write_validation(validation: Validation, maps: WholeMaps, folder: Path) -> list[str]:
    """Write all files or none, and return their names."""
    from krimi_engine.reporting.validation_figure import validation_png

    plan, verdict = validation.plan, validation.verdict
    survey = plan.survey
    methods = [check.method for check in validation.checks if check.method not in BASELINES]
    options = {name: value for name, value in asdict(plan.options).items() if name != "method"}
    with staged_output(folder, survey.sources) as staged:
        for name, table in _tables(validation, maps).items():
            write_csv(table, staged / name)
        prices = pd.concat(map(validation.prices, validation.scores["method"]), ignore_index=True)
        marked(prices, validation).to_parquet(staged / "hidden-prices.parquet")
        (staged / "validation.png").write_bytes(validation_png(validation))
        write_run_record(
            staged / "run.json",
            "validate",
            {
                "methods": methods,
                "hide": plan.hiding.scheme,
                "folds": len(plan.folds),
                "groups": validation.choice.groups,
                **options,
            },
            survey.sources,
            [*validation.notes, *maps.notes],
            simulated=survey.simulated,
            reading=asdict(survey.read_options),
            hidden=[[survey.regions.keys[region] for region in fold] for fold in plan.folds],
            verdict={"best": verdict.best, "tied": verdict.tied, "text": str(verdict.sentence)},
        )
        return sorted(file.name for file in staged.iterdir())


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["regions"]).reset_index("regions")


def marked(table: pd.DataFrame, validation: Validation) -> pd.DataFrame:
    return table.assign(simulated=True) if validation.plan.survey.simulated else table
