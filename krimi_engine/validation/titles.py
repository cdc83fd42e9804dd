"""What readers call the rows of a validation."""

from krimi_engine.core.messages import Message
from krimi_engine.imputation.methods import METHODS
from krimi_engine.validation.baselines import BASELINES

OBSERVED, TRUTH = "observed", "truth"
_OTHER_TITLES = {
    OBSERVED: Message("As surveyed"),
    TRUTH: Message("Simulated truth"),
}


def title_of(name: str) -> Message:
    """The readable name of a value in a table's column `method`."""
    return _OTHER_TITLES.get(name) or (BASELINES.get(name) or METHODS[name]).title
