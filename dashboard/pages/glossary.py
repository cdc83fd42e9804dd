"""The words that the dashboard cannot do without, in plain language."""

import streamlit as st

from dashboard.widgets.text import heading, plain, say, title
from krimi_engine.messages import Message

# Each entry is its term in bold, then what it means.
_READING = (
    Message(
        "**Price level, index** · What a fixed basket costs in a region, with the reference at 100. At 108 "
        "it is 8 % dearer.",
        "**Preisniveau, Index** · Was ein fester Warenkorb in einer Region kostet, mit der Basis bei 100. "
        "Bei 108 ist er 8 % teurer.",
    ),
    Message(
        "**Point** · One step of the price level: from 104 to 106 is two points.",
        "**Punkt** · Ein Schritt des Preisniveaus: Von 104 auf 106 sind es zwei Punkte.",
    ),
    Message(
        "**Reference** · What stands at 100: the average of all regions, unless you choose otherwise.",
        "**Basis** · Was bei 100 steht: der Durchschnitt aller Regionen, sofern Sie nichts anderes wählen.",
    ),
    Message(
        "**Basket, weight** · The products that are compared, and each one's share of household spending.",
        "**Warenkorb, Gewicht** · Die verglichenen Produkte und ihr Anteil an den Ausgaben der Haushalte.",
    ),
    Message(
        "**Product group, COICOP** · The international classification of spending into food, housing, "
        "transport and so on.",
        "**Gütergruppe, COICOP** · Die internationale Einteilung der Ausgaben in Nahrung, Wohnen, Verkehr "
        "und so weiter.",
    ),
    Message(
        "**Price quote** · One price of one product, noted in one shop.",
        "**Preismeldung** · Ein Preis eines Produkts, notiert in einem Geschäft.",
    ),
    Message(
        "**Surveyed, estimated** · A surveyed price was collected on the spot. An estimated one is inferred "
        "from other regions.",
        "**Erhoben, geschätzt** · Ein erhobener Preis wurde vor Ort notiert. Ein geschätzter ist aus anderen "
        "Regionen erschlossen.",
    ),
    Message(
        "**Very likely, 95 % interval** · The span that should hold the true figure 19 times in 20, if the "
        "method suits the data.",
        "**Sehr wahrscheinlich, 95-%-Intervall** · Die Spanne, die den wahren Wert in 19 von 20 Fällen "
        "enthalten sollte, wenn die Methode zu den Daten passt.",
    ),
    Message(
        "**Undecided** · The data do not settle which is dearer. It does not mean that prices are equal.",
        "**Offen** · Die Daten entscheiden nicht, was teurer ist. Das heißt nicht, dass die Preise gleich "
        "sind.",
    ),
    Message(
        "**Rank** · The place in the order from dearest (1) to cheapest. Middle ranks are seldom firm, since "
        "many regions lie close together.",
        "**Rang** · Der Platz von der teuersten (1) zur günstigsten Region. Mittlere Ränge sind selten "
        "sicher, weil viele Regionen eng beieinanderliegen.",
    ),
    Message(
        "**Nominal, real** · An amount as paid, and the same amount after allowing for local prices.",
        "**Nominal, real** · Ein Betrag, wie er gezahlt wird, und derselbe Betrag nach Abzug der örtlichen "
        "Preisunterschiede.",
    ),
    Message(
        "**Simulated prices** · Prices made up by a program to show the methods. Never quote them as facts.",
        "**Simulierte Preise** · Von einem Programm erzeugte Preise, die die Methoden zeigen. Zitieren Sie "
        "sie nie als Tatsachen.",
    ),
)
_METHODS = (
    Message(
        "**Imputation, m** · One plausible filling of all the missing prices. Multiple imputation makes m of "
        "them, and their differences show what is not known.",
        "**Imputation, m** · Eine plausible Ergänzung aller fehlenden Preise. Die multiple Imputation "
        "erzeugt m davon; ihre Unterschiede zeigen, was unbekannt ist.",
    ),
    Message(
        "**Kriging** · Estimating a price from surveyed places, with more weight on those nearby. KriMI is "
        "kriging with multiple imputation.",
        "**Kriging** · Die Schätzung eines Preises aus erhobenen Orten, wobei nahe mehr zählen. KriMI ist "
        "Kriging mit multipler Imputation.",
    ),
    Message(
        "**Joint model** · The method that estimates all products together, because a dear place is dear in "
        "most things.",
        "**Gemeinsames Modell** · Die Methode, die alle Produkte zusammen schätzt, weil an teuren Orten fast "
        "alles teuer ist.",
    ),
    Message(
        "**Covariate, trend** · A fact known for every region, such as income, and the part of prices that "
        "it explains.",
        "**Kovariable, Trend** · Ein für jede Region bekanntes Merkmal, etwa das Einkommen, und der Teil der "
        "Preise, den es erklärt.",
    ),
    Message(
        "**Correlation function, range** · How the likeness of prices fades with distance, and the distance "
        "at which almost none is left.",
        "**Korrelationsfunktion, Reichweite** · Wie die Ähnlichkeit der Preise mit der Entfernung nachlässt, "
        "und die Entfernung, ab der fast keine bleibt.",
    ),
    Message(
        "**Variogram** · A chart of how much regions differ against how far apart they lie.",
        "**Variogramm** · Ein Diagramm, das zeigt, wie stark sich Regionen je nach Entfernung unterscheiden.",
    ),
    Message(
        "**Standard error, variance** · The typical distance of an estimate from the truth, and its square.",
        "**Standardfehler, Varianz** · Der typische Abstand einer Schätzung von der Wahrheit, und sein "
        "Quadrat.",
    ),
    Message(
        "**Within and between variance** · The uncertainty from visiting only some shops, and that from "
        "having to estimate prices. Rubin's rules add the two.",
        "**Varianz innerhalb und zwischen** · Die Unsicherheit, weil nur einige Geschäfte besucht werden, "
        "und die, weil Preise geschätzt werden. Rubins Regeln addieren beide.",
    ),
    Message(
        "**Missing information** · The share of a region's uncertainty that is due to estimated prices.",
        "**Fehlende Information** · Der Anteil an der Unsicherheit einer Region, der auf geschätzte Preise "
        "zurückgeht.",
    ),
    Message(
        "**Monte Carlo error** · How much a figure would change if the random imputations were drawn again. "
        "It falls as m grows.",
        "**Monte-Carlo-Fehler** · Wie stark sich ein Wert änderte, würden die zufälligen Imputationen neu "
        "gezogen. Er sinkt mit wachsendem m.",
    ),
    Message(
        "**Lowe index** · The formula used here: the same basket is priced in every region, so all "
        "comparisons agree with each other.",
        "**Lowe-Index** · Die hier verwendete Formel: Derselbe Warenkorb wird in jeder Region bewertet, "
        "sodass alle Vergleiche zueinander passen.",
    ),
    Message(
        "**Screening** · Leaving out products with too few or too erratic prices.",
        "**Vorauswahl** · Das Weglassen von Produkten mit zu wenigen oder zu sprunghaften Preisen.",
    ),
    Message(
        "**Coverage** · How often intervals hold the true figure when they are put to the test.",
        "**Überdeckung** · Wie oft Intervalle im Test den wahren Wert enthalten.",
    ),
)


def show() -> None:
    title(Message("Glossary", "Glossar"))
    sections = {
        Message("Reading the results", "Die Ergebnisse lesen"): _READING,
        Message("Behind the results", "Hinter den Ergebnissen"): _METHODS,
    }
    for column, (name, entries) in zip(st.columns(2, gap="large"), sections.items(), strict=True):
        with column:
            heading(name)
            for entry in sorted(entries, key=lambda entry: plain(entry).replace("Ü", "U")):
                say(entry)
