"""The result of `disaggregate`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from krimi_engine.core.messages import Message
from krimi_engine.disaggregation.result import Disaggregation
from krimi_engine.io.staging import FileWriter
from krimi_engine.reporting.results.tool import ToolResult

if TYPE_CHECKING:
    from krimi_engine.reporting.pictures.canvas import Picture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DisaggregationResult(ToolResult):
    """The figures of parent regions, broken down to their districts."""

    command = "disaggregate"

    found: Disaggregation

    def plot(self) -> "Picture":
        from krimi_engine.reporting.pictures.maps import plain_map

        estimates = self.found.estimates["estimate"].to_numpy()
        return plain_map(self.found.regions, estimates, Message("Estimate"), simulated=False)

    def headline(self) -> str:
        message = Message(
            "The figures of {parents:,} parent regions were broken down to {districts:,} districts.",
            parents=len(self.found.hierarchy.figures),
            districts=len(self.found.regions),
        )
        return str(message)

    def details(self) -> str:
        shown = self.found.sensitivity[["weights", "rho", "mean_change_percent", "largest_change_percent"]]
        parts = [shown.to_string(index=False, float_format="{:.2f}".format)]
        if self.found.accuracy is not None:
            scores = self.found.accuracy.fillna({"gain": "", "mape": ""})
            parts.append(scores.to_string(index=False, float_format="{:.5g}".format))
        return "\n\n".join(parts)

    def _resolved_options(self) -> dict[str, object]:
        return super()._resolved_options() | self.found.options.record()

    def _other_files(self, folder: Path) -> dict[str, FileWriter]:
        count, keys = len(self.found.draws), self.found.regions.keys
        draws = {
            "draw": np.arange(1, count + 1).repeat(len(keys)),
            "region": np.tile(keys, count),
            "value": self.found.draws.ravel(),
        }
        return {"draws.parquet": partial(pd.DataFrame(draws).to_parquet, index=False)}
