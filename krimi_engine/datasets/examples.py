"""The built-in surveys by name."""

from collections.abc import Callable

from krimi_engine.core.arguments import check_choice
from krimi_engine.core.spelling import Setting
from krimi_engine.datasets.bavaria import demo
from krimi_engine.datasets.panels import demo_panel
from krimi_engine.survey.inputs import DEMO, DEMO_PANEL
from krimi_engine.survey.model import Survey

_SURVEYS: dict[str, Callable[[], Survey]] = {DEMO: demo, DEMO_PANEL: demo_panel}


def example_survey(name: str) -> Survey:
    check_choice(Setting("example"), name, tuple(_SURVEYS))
    return _SURVEYS[name]()
