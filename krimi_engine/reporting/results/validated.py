"""The result of `validate`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import pandas as pd

from krimi_engine.core.notes import Note
from krimi_engine.io.simulated import mark_simulated
from krimi_engine.io.sources import Source
from krimi_engine.io.staging import FileWriter
from krimi_engine.reporting.results.base import CommandResult
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.settings import Settings
from krimi_engine.validation.baselines import BASELINES
from krimi_engine.validation.options import ValidationOptions
from krimi_engine.validation.scoring import Validation
from krimi_engine.validation.summary import estimate_finding, interval_finding, summary_text
from krimi_engine.validation.whole_map import WholeMaps

if TYPE_CHECKING:
    from krimi_engine.reporting.pictures.canvas import Picture


@dataclass(frozen=True, eq=False, repr=False)
class ValidationResult(CommandResult):
    """How well each method predicts surveyed regions that were hidden from it."""

    command = "validate"

    validation: Validation
    maps: WholeMaps
    asked: ValidationOptions
    inputs: Inputs

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.validation.plan.survey.sources

    @property
    def simulated(self) -> bool:
        return self.validation.plan.survey.simulated

    def tables(self) -> dict[str, pd.DataFrame]:
        validation = self.validation
        patterns = {"hidden": validation.patterns, "unsurveyed": self.maps.patterns}
        moran = {
            name: found.moran.assign(neighbour_km=found.layout.neighbour_km)
            for name, found in patterns.items()
        }
        tables = {
            "scores": validation.scores,
            "hidden-regions": validation.regions,
            "calibration": validation.calibration,
            "moran": _stacked(moran),
            "variograms": _stacked({name: found.variograms for name, found in patterns.items()}),
            "truth": self.maps.truth,
        }
        return {name: marked(table, validation) for name, table in tables.items() if table is not None}

    def plot(self) -> "Picture":
        from krimi_engine.reporting.pictures.validation import validation_picture

        return validation_picture(self.validation)

    def headline(self) -> str:
        validation = self.validation
        return "\n".join(
            map(
                str,
                (
                    validation.verdict.sentence,
                    estimate_finding(validation),
                    interval_finding(validation, validation.best_method),
                ),
            )
        )

    def details(self) -> str:
        return summary_text(self.validation, self.maps)

    def _notes(self) -> tuple[Note, ...]:
        return (*self.validation.notes, *self.maps.notes)

    def _settings(self, folder: Path | None) -> Settings:
        return self.inputs.settings(self.command, folder, self.asked, self.validation.plan.options)

    def _resolved_options(self) -> dict[str, object]:
        validation, plan = self.validation, self.validation.plan
        return {
            "methods": [check.method for check in validation.checks if check.method not in BASELINES],
            "hide": plan.fold_scheme.scheme,
            "folds": len(plan.folds),
            "groups": validation.choice.groups,
            **{name: value for name, value in asdict(plan.options).items() if name != "method"},
        }

    def _facts(self) -> dict[str, object]:
        plan, verdict, closest = self.validation.plan, self.validation.verdict, self.validation.closest
        return {
            "reading": asdict(plan.survey.read_options),
            "hidden": [[plan.survey.regions.keys[region] for region in fold] for fold in plan.folds],
            "verdict": {"best": verdict.best, "tied": verdict.tied, "text": str(verdict.sentence)},
            "closest": {"best": closest.best, "tied": closest.tied},
        }

    def _other_files(self, folder: Path) -> dict[str, FileWriter]:
        return {"hidden-prices.parquet": self._write_prices, "validation.png": self._write_picture}

    def _write_prices(self, stream: BinaryIO) -> None:
        validation = self.validation
        prices = pd.concat(map(validation.prices, validation.scores["method"]), ignore_index=True)
        marked(prices, validation).to_parquet(stream)

    def _write_picture(self, stream: BinaryIO) -> None:
        from krimi_engine.reporting.pictures.canvas import saved

        stream.write(saved(self.plot(), "png", "Validation"))


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["regions"]).reset_index("regions")


def marked(table: pd.DataFrame, validation: Validation) -> pd.DataFrame:
    return mark_simulated(table, validation.plan.survey.simulated)
