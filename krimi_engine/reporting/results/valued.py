"""The result of `hedonic`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from krimi_engine.core.messages import Message
from krimi_engine.housing.effects import Effect
from krimi_engine.housing.model import HedonicModel
from krimi_engine.housing.output import summary_text
from krimi_engine.housing.summary import quality
from krimi_engine.io.staging import FileWriter, writer_of
from krimi_engine.reporting.results.tool import ToolResult

if TYPE_CHECKING:
    from krimi_engine.reporting.pictures.canvas import Picture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HedonicResult(ToolResult):
    """A fitted model of house prices or rents, and the values that it gives.

    Attributes
    ----------
    product
        The regional prices for `load(..., add_product=[...])`, if the option `product` was given.
    """

    command = "hedonic"

    model: HedonicModel
    effects: Sequence[Effect]
    plots: bool = False

    def plot(self) -> "Picture":
        from krimi_engine.reporting.housing_figures import effects_figure

        return effects_figure(self.model, self.effects)

    def headline(self) -> str:
        facts = quality(self.model)
        message = Message(
            "The model explains {percent:.1f} % of the deviance of {count:,} prices, with {edf:.1f} "
            "effective degrees of freedom.",
            percent=100 * facts.deviance_explained,
            count=facts.sales,
            edf=facts.edf,
        )
        return str(message)

    def _resolved_options(self) -> dict[str, object]:
        options: dict[str, Any] = super()._resolved_options()
        # Records of this command have always named the further inputs and the reading options at the top.
        files = dict.fromkeys(("at", "regions", "rents")) | {file.role: file.name for file in self.read[1:]}
        return {**options, **options["reading"], **files, "formula": str(self.model.formula)}

    def _facts(self) -> dict[str, object]:
        return {"model": asdict(quality(self.model))}

    def _other_files(self, folder: Path) -> dict[str, FileWriter]:
        summary = summary_text(self.model, self.frames.get("comparison"), self.notes)
        files = super()._other_files(folder) | {"summary.txt": writer_of(summary.encode())}
        if self.plots:
            from krimi_engine.reporting.housing_figures import residuals_figure
            from krimi_engine.reporting.pictures.canvas import saved

            figures = {
                "effects": self.plot(),
                "residuals": residuals_figure(self.model, self.frames["residuals"]),
            }
            for name, figure in figures.items():
                files[f"{name}.png"] = writer_of(saved(figure, "png", dots_per_inch=120))
        return files
