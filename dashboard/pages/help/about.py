"""Where the data and the methods come from."""

import pandas as pd

from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.version import __version__
from krimi_engine.datasets.bavaria import PUBLISHED_CREDIT, demo
from krimi_engine.datasets.examples import RENT_CREDIT
from krimi_engine.tools.lucas_county import LUCAS_COUNTY_CREDIT

from ...state.study import current_survey
from ...widgets.tables import table
from ...widgets.text import heading, note_list, say, title


def show() -> None:
    title(
        Message("Sources and credits"),
        Message(
            "KriMI estimates regional price levels from a survey that covers only some regions. This is "
            "version {version}, free software under the MIT licence.",
            version=__version__,
        ),
    )
    heading(Message("Methods"))
    say(
        Message(
            "Five of the methods follow Bleninger's thesis on kriging with multiple imputation (KriMI) of "
            "2017. The joint model takes up a question that it left open: how prices of different products "
            "move together."
        )
    )
    heading(Message("Built-in data"))
    say(
        Message(
            "The Bavarian demo has real districts, real regional figures and the real list of products. "
            "**Its prices are simulated**, because the real ones are confidential."
        )
    )
    lines = (*demo().regions.credits, *demo().credits, PUBLISHED_CREDIT, LUCAS_COUNTY_CREDIT, RENT_CREDIT)
    note_list(Note("credit", line) for line in lines)
    if sources := current_survey().sources:
        label = Message("The files behind the figures on show")
        heading(label)
        files = pd.DataFrame({"name": [s.name for s in sources], "digest": [s.sha256 for s in sources]})
        columns = {
            "name": Message("File"),
            "digest": Message("Checksum (SHA-256)"),
        }
        table(files, columns, key="sources", description=label)
    heading(Message("Privacy"))
    say(
        Message(
            "The dashboard contacts no outside host and collects no usage statistics. Uploaded files stay in "
            "the server's memory, and other visitors cannot see them."
        )
    )
    heading(Message("Translation"))
    say(Message("The German texts and the English product names are model-made."))
