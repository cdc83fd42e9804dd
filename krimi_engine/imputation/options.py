"""Everything that decides how the gaps are filled."""

from dataclasses import dataclass

from krimi_engine.core.limits import MAX_IMPUTATIONS
from krimi_engine.core.messages import Message, verbatim
from krimi_engine.core.options import Names, OptionSet, Pairs, option
from krimi_engine.imputation.methods import METHOD_FILES
from krimi_engine.io.correlations import CORRELATION_LABELS, check_range, resolve_smoothness

NEIGHBOURS = "neighbours"
ALL_GROUPS = "*"
TREND, SCREENING = "Trend", "Screening"

_AUTOMATIC = Message("Automatic")


@dataclass(frozen=True)
class Options(OptionSet):
    """The choices of one imputation run. Equal options on an equal survey give equal prices."""

    heading = "Model"
    stored_as = "imputation"

    method: str = option("krimi-joint", Message("Method"), f"One of {', '.join(METHOD_FILES)}.")
    correlation: str = option(
        "exponential",
        Message("Correlation function"),
        Message("How fast the likeness of prices fades with distance."),
        choices={**CORRELATION_LABELS, NEIGHBOURS: Message("Shared borders")},
        resets=("smoothness",),
        link="correlation",
    )
    smoothness: float | None = option(
        None,
        Message("Smoothness"),
        "Of the matern and powered-exponential correlations.",
        unset=Message("{value}", value=1.5),
        link="smoothness",
        link_bounds=(0.05, 30),
    )
    range_km: float | None = option(
        None,
        Message("Range in km"),
        Message("The distance beyond which prices say almost nothing about each other (correlation 0.05)."),
        unset=Message("Estimated from the prices"),
        link="range",
        link_bounds=(0.1, 40_000),
    )
    m: int = option(
        20,
        Message("Imputations (m)"),
        Message("How many plausible sets of the missing prices are drawn. More give steadier intervals."),
        bounds=(1, MAX_IMPUTATIONS),
        spellings=("m", "imputations"),
        link="m",
        link_bounds=(1, 200),
    )
    seed: int = option(
        0,
        Message("Random seed"),
        "The same seed gives the same draws.",
        bounds=(0, 2**63 - 1),
        link="seed",
        # The largest whole number that a browser holds exactly.
        link_bounds=(0, 2**53 - 1),
    )
    scale: str = option(
        "log",
        Message("Scale of the model"),
        "Model log prices, or prices as they are.",
        choices={"log": Message("Log prices"), "level": Message("Prices")},
        link="scale",
    )
    sampler: str = option(
        "exact",
        Message("Sampler"),
        "For mi, krimi and krimi-pspline.",
        choices={"exact": Message("Exact draws"), "gibbs": verbatim("Gibbs")},
        link="sampler",
    )
    iterations: int | None = option(
        None,
        Message("Iterations per chain"),
        "Kept sweeps of each Markov chain.",
        bounds=(20, 50_000),
        unset=_AUTOMATIC,
        link="iterations",
    )
    covariates: Names | None = option(
        None,
        Message("Covariates"),
        Message("Regional figures that help to predict prices."),
        unset=Message("Those of the map"),
        part=TREND,
        metavar="a,b|none",
        link="covariates",
    )
    trends: Pairs = option(
        (),
        Message("Trend formula"),
        "A trend such as '04=log(density) + income^2'; without a group, or for the group `*`, for "
        "all others.",
        part=TREND,
        spellings=("trend",),
        metavar="[GROUP=]FORMULA",
        free_left=True,
        left_default=ALL_GROUPS,
        link="trends",
    )
    backward_deletion: bool = option(
        False,
        Message("Backward deletion of terms"),
        "Drop trend terms that are not significant at 5 %.",
        part=TREND,
        link="backward",
    )
    outlet: str = option(
        "mix",
        Message("Outlet type of imputed prices"),
        "Impute for the product's usual mix of outlet types, or for its most frequent type.",
        choices={"mix": Message("The usual mix"), "mode": Message("The most frequent")},
        link="outlet",
    )
    kriging: str = option(
        "universal",
        Message("Kind of kriging"),
        "For the method kriging.",
        choices={
            "universal": Message("Universal"),
            "ordinary": Message("Ordinary"),
            "simple": Message("Simple"),
        },
        link="kriging",
    )
    knots: int | None = option(
        None,
        Message("Knots of the P-spline"),
        "For krimi-pspline.",
        bounds=(2, 1000),
        unset=Message("A quarter of the regions"),
        link="knots",
    )
    elementary: str = option(
        "mean",
        Message("A region's price from its quotes"),
        "How a region's quotes become one price.",
        choices={
            "mean": Message("Mean"),
            "geometric": Message("Geometric mean"),
            "kriged": Message("Kriged mean"),
            "kriged-geometric": Message("Kriged geometric mean"),
        },
        link="elementary",
    )
    screen: bool = option(
        True,
        Message("Screen the basket"),
        "Leave out products that cannot be compared.",
        part=SCREENING,
        link="screen",
    )
    min_quotes: int = option(
        20,
        Message("Fewest quotes of a product"),
        "Leave out products with fewer quotes.",
        bounds=(0, 10**9),
        part=SCREENING,
        link="min_quotes",
    )
    max_variance_ratio: float = option(
        5.0,
        Message("Largest variance ratio"),
        Message("Variance of a product's prices inside regions, divided by that between regions."),
        part=SCREENING,
        link="max_ratio",
        link_bounds=(0, 10**6),
    )
    min_variation_percent: float = option(
        0.3,
        Message("One price below a variation of (%)"),
        "A product that varies less is imputed at one price.",
        part=SCREENING,
        link="min_variation",
        link_bounds=(0, 100),
    )
    drop_flat: bool = option(
        False,
        Message("Leave out one-price products"),
        "Leave out the products that have one price everywhere.",
        part=SCREENING,
        link="drop_flat",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.range_km is not None:
            check_range(self.range_km)
        resolve_smoothness(self.correlation, self.smoothness)
        if self.covariates == ("none",):
            object.__setattr__(self, "covariates", ())

    @property
    def geometric(self) -> bool:
        return self.elementary.endswith("geometric")
