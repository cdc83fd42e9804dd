"""Which index is computed from the completed prices."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from krimi_engine.core.messages import Message, verbatim
from krimi_engine.core.options import Amounts, Names, OptionSet, file_option, option

if TYPE_CHECKING:
    from krimi_engine.indices.benchmarking import Benchmark

REFERENCES = {
    "mean": Message("Mean of all regions"),
    "population": Message("Population-weighted mean"),
    "region": Message("One region"),
}


@dataclass(frozen=True)
class IndexFormula:
    """`own_share` is how far the formula weights by a region's own basket rather than the reference's."""

    title: Message
    description: Message
    own_share: float


FORMULAS = {
    "laspeyres": IndexFormula(
        verbatim("Laspeyres"),
        Message("What the reference's shopping costs in each region."),
        0.0,
    ),
    "paasche": IndexFormula(
        verbatim("Paasche"),
        Message("What each region's own shopping costs there, against its cost at the reference's prices."),
        1.0,
    ),
    "fisher": IndexFormula(
        verbatim("Fisher"),
        Message("The middle way between Laspeyres and Paasche."),
        0.5,
    ),
    "tornqvist": IndexFormula(
        verbatim("Törnqvist"),
        Message("Price differences weighted by the mean spending shares of the region and the reference."),
        0.5,
    ),
    "geks": IndexFormula(
        verbatim("GEKS"),
        Message("Fisher comparisons with all regions, averaged so that they agree with each other."),
        0.5,
    ),
    "chain": IndexFormula(
        Message("Chain-linking"),
        Message("Fisher comparisons between the most similar regions, joined step by step."),
        0.5,
    ),
    "geary-khamis": IndexFormula(
        verbatim("Geary-Khamis"),
        Message(
            "Each region's own shopping against one common price list, on which large regions weigh most."
        ),
        1.0,
    ),
}
LOWE = "lowe"


@dataclass(frozen=True)
class IndexChoice(OptionSet):
    """The choices that need no new imputation."""

    heading = "Index"
    stored_as = "index"

    groups: Names | None = option(
        None,
        Message("Product groups"),
        "The group labels, or COICOP codes at any depth, that the index covers.",
        unset=Message("All groups"),
        metavar="01,04.1",
        link="groups",
    )
    group_weights: Amounts = option(
        (),
        Message("Group weights"),
        "A group's percentage of the whole basket, such as 04=25. Other groups keep their weights, "
        "and all are rescaled.",
        spellings=("group-weight",),
        metavar="GROUP=PERCENT",
        free_left=True,
        link="weights",
    )
    reference: str = option(
        "mean",
        Message("Stands at 100"),
        "What stands at 100: the mean of the regions, their mean weighted by population, or a region by key "
        "or name.",
        choices=REFERENCES,
        resets=("reference_region",),
        metavar="mean|population|REGION",
        link="reference",
    )
    reference_region: str | None = option(
        None,
        Message("Reference region"),
        "The key of the region that stands at 100, if the reference is 'region'.",
        metavar="KEY",
        link="base",
    )
    benchmark: "Benchmark | None" = None
    index_formula: str = option(
        LOWE,
        Message("Index formula"),
        "All but lowe weight by what each region buys, and need regional quantities or expenditures.",
        choices={LOWE: verbatim("Lowe"), **{name: formula.title for name, formula in FORMULAS.items()}},
        metavar="|".join([LOWE, *FORMULAS]),
        link="index_formula",
    )


@dataclass(frozen=True)
class PublishedIndex(OptionSet):
    """Where `IndexChoice.benchmark` is read from."""

    heading = "Published index"

    benchmark: Any = file_option(
        "benchmark",
        Message("Published index"),
        "An index of the parent regions that the districts must meet.",
    )
    benchmark_parent: str = option(
        "parent",
        Message("Parent regions"),
        "The column of the regions that names the parent.",
        metavar="COLUMN",
    )
    benchmark_size: str | None = option(
        None,
        Message("Size of a district"),
        "The covariate that weights districts inside a parent.",
        unset=Message("Population"),
        metavar="COLUMN",
    )


@dataclass(frozen=True)
class Comparisons(OptionSet):
    """What a result is set against. They change no figure of it."""

    heading = "Comparisons"

    official: Any = file_option(
        "official",
        Message("Official index"),
        "A published index of the regions or of larger ones, to compare with. Writes official.csv.",
    )
    previous: Any = option(
        None,
        Message("Earlier run"),
        "An earlier run's folder, or its site.html. Writes revisions.csv, and says what is new.",
        role="previous",
        metavar="DIR",
    )
