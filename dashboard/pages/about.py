"""Where the data and the methods come from."""

import pandas as pd

from dashboard.state.survey import current_survey
from dashboard.widgets.notices import note_list
from dashboard.widgets.tables import table
from dashboard.widgets.text import heading, say, title
from krimi_engine.messages import Message, Note
from krimi_engine.survey.builtin import LUCAS_COUNTY_CREDIT, PUBLISHED_CREDIT, demo
from krimi_engine.version import __version__


def show() -> None:
    title(
        Message("Sources and credits", "Quellen und Nachweise"),
        Message(
            "KriMI estimates regional price levels from a survey that covers only some regions. This is "
            "version {version}, free software under the MIT licence.",
            "KriMI schätzt regionale Preisniveaus aus einer Erhebung, die nur einige Regionen abdeckt. Dies "
            "ist Version {version}, freie Software unter der MIT-Lizenz.",
            version=__version__,
        ),
    )
    heading(Message("Methods", "Methoden"))
    say(
        Message(
            "Five of the methods follow Bleninger's thesis on kriging with multiple imputation (KriMI) of "
            "2017. The joint model takes up a question that it left open: how prices of different products "
            "move together.",
            "Fünf der Methoden folgen Bleningers Dissertation über Kriging mit multipler Imputation (KriMI) "
            "von 2017. Das gemeinsame Modell greift eine dort offene Frage auf: wie die Preise verschiedener "
            "Produkte zusammenhängen.",
        )
    )
    heading(Message("Built-in data", "Mitgelieferte Daten"))
    say(
        Message(
            "The Bavarian demo has real districts, real regional figures and the real list of products. "
            "**Its prices are simulated**, because the real ones are confidential.",
            "Die Bayern-Demo hat echte Kreise, echte regionale Kennzahlen und die echte Produktliste. "
            "**Ihre Preise sind simuliert**, weil die echten vertraulich sind.",
        )
    )
    lines = (*demo().regions.credits, *demo().credits, PUBLISHED_CREDIT, LUCAS_COUNTY_CREDIT)
    note_list(Note("credit", line) for line in lines)
    if sources := current_survey().sources:
        label = Message("The files behind the figures on show", "Die Dateien hinter den gezeigten Zahlen")
        heading(label)
        files = pd.DataFrame({"name": [s.name for s in sources], "digest": [s.sha256 for s in sources]})
        columns = {
            "name": Message("File", "Datei"),
            "digest": Message("Checksum (SHA-256)", "Prüfsumme (SHA-256)"),
        }
        table(files, columns, key="sources", description=label)
    heading(Message("Privacy", "Datenschutz"))
    say(
        Message(
            "The dashboard contacts no outside host and collects no usage statistics. Uploaded files stay in "
            "the server's memory, and other visitors cannot see them.",
            "Das Dashboard nimmt keine Verbindung nach außen auf und erhebt keine Nutzungsdaten. "
            "Hochgeladene Dateien bleiben im Arbeitsspeicher des Servers; andere Besucher sehen sie nicht.",
        )
    )
    heading(Message("Translation", "Übersetzung"))
    say(
        Message(
            "The German texts and the English product names are model-made.",
            "Die deutschen Texte und die englischen Produktnamen stammen von einem Sprachmodell.",
        )
    )
