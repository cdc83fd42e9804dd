"""The result of `krige`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from krimi_engine.core.messages import Message
from krimi_engine.io.options import ReadOptions
from krimi_engine.points.analysis import PointAnalysis
from krimi_engine.reporting.results.tool import ToolResult

if TYPE_CHECKING:
    from krimi_engine.reporting.pictures.canvas import Picture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KrigingResult(ToolResult):
    """A price surface, and its means over regions.

    Attributes
    ----------
    product
        The regional prices for `load(..., add_product=[...])`, if the option `product` was given.
    """

    command = "krige"

    analysis: PointAnalysis

    def plot(self) -> "Picture":
        from krimi_engine.reporting.pictures.maps import plain_map

        blocks = self.analysis.blocks
        estimates = blocks.table["estimate"].to_numpy()
        return plain_map(blocks.regions, estimates, Message("Kriged mean price"), self.simulated)

    def headline(self) -> str:
        return str(self.analysis.cross_validation.verdict)

    def _resolved_options(self) -> dict[str, object]:
        # Format 1 has it here, and not only among the reading options.
        where = next(part.where for part in self.asked if isinstance(part, ReadOptions))
        return super()._resolved_options() | self.analysis.surface.options.record() | {"where": where}

    def _facts(self) -> dict[str, object]:
        analysis = self.analysis
        return {
            "model": analysis.surface.model_record(),
            "cross_validation": analysis.cross_validation.scores,
        }
