"""The flags that decide how gaps are filled, shared by `impute` and `validate`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from krimi_engine.core.arguments import names_from
from krimi_engine.imputation.options import ALL_GROUPS, CHOICES, Options

_DEFAULT = Options()


def _one_of(name: str) -> str:
    return "|".join(CHOICES[name])


@dataclass(frozen=True)
class ModelFlags:
    correlation: Annotated[
        str, Option(metavar=_one_of("correlation"), help="How likeness of prices fades with distance.")
    ] = _DEFAULT.correlation
    smoothness: Annotated[
        float | None, Option(help="Of the matern and powered-exponential correlations. [default: 1.5]")
    ] = None
    range_km: Annotated[
        float | None, Option(help="Where the correlation has fallen to 0.05. [default: estimated]")
    ] = None
    m: Annotated[int, Option("-m", "--imputations", help="The number of imputations.")] = _DEFAULT.m
    seed: Annotated[int, Option(help="The same seed gives the same draws.")] = _DEFAULT.seed
    covariates: Annotated[
        str | None, Option(metavar="a,b|none", help="The covariates of the trend. [default: the map's]")
    ] = None
    trend: Annotated[
        list[str] | None,
        Option(
            metavar="[GROUP=]FORMULA",
            help="A trend such as '04=log(density) + income^2'; without a group, for all others. Repeatable.",
        ),
    ] = None
    backward_deletion: Annotated[
        bool, Option("--backward-deletion", help="Drop trend terms that are not significant at 5 %.")
    ] = False
    scale: Annotated[str, Option(metavar=_one_of("scale"), help="Model log prices, or prices.")] = (
        _DEFAULT.scale
    )
    sampler: Annotated[str, Option(metavar=_one_of("sampler"), help="For mi, krimi and krimi-pspline.")] = (
        _DEFAULT.sampler
    )
    iterations: Annotated[
        int | None, Option(help="Kept sweeps of each Markov chain. [default: chosen by the sampler]")
    ] = None
    kriging: Annotated[str, Option(metavar=_one_of("kriging"), help="The kind of the method kriging.")] = (
        _DEFAULT.kriging
    )
    knots: Annotated[int | None, Option(help="For krimi-pspline. [default: a quarter of the regions]")] = None
    outlet: Annotated[
        str,
        Option(metavar=_one_of("outlet"), help="Impute for the usual mix of outlet types, or the commonest."),
    ] = _DEFAULT.outlet
    elementary: Annotated[
        str, Option(metavar=_one_of("elementary"), help="How a region's quotes become one price.")
    ] = _DEFAULT.elementary
    screen: Annotated[bool, Option(help="Leave out products that cannot be compared.")] = True
    min_quotes: Annotated[int, Option(help="Screening: the fewest quotes of a product.")] = (
        _DEFAULT.min_quotes
    )
    max_variance_ratio: Annotated[
        float, Option(help="Screening: the largest variance inside regions, over that between them.")
    ] = _DEFAULT.max_variance_ratio
    min_variation_percent: Annotated[
        float, Option(help="Screening: a product that varies less is imputed at one price.")
    ] = _DEFAULT.min_variation_percent
    drop_flat: Annotated[bool, Option("--drop-flat", help="Screening: leave such products out.")] = False

    def options(self, method: str) -> Options:
        values = dict(vars(self))
        parts = (text.rpartition("=") for text in values.pop("trend") or ())
        trends = tuple((group.strip() or ALL_GROUPS, formula) for group, _, formula in parts)
        if self.covariates is not None:
            values["covariates"] = names_from(self.covariates)
        return Options(method=method, trends=trends, **values)
