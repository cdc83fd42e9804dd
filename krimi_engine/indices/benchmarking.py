"""Benchmarking: reads a published index of parent regions, and makes their districts agree with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.files import Input, Source
from krimi_engine.io.findings import Findings
from krimi_engine.io.maps.parents import parent_keys, parent_regions, read_keyed_figures, region_sizes
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.regions import Regions
from krimi_engine.spatial.linalg import aggregation_matrix, condition, gain_matrix

# An index whose mean lies outside these bounds does not have base 100.
_PLAUSIBLE_MEAN = (50, 200)
_MAX_CORRELATION = 0.95
# In points². Where no district of a parent is uncertain, this floor moves them all alike.
_VARIANCE_FLOOR = 1e-10
_SUSPECT_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Benchmark:
    """A published index with base 100. `Benchmark(**fields)` restores it from the JSON of `asdict`."""

    # Pairs of a parent's key and its index. Parents without a pair are not constrained.
    values: tuple[tuple[str, float], ...]
    # The column of the regions that names each district's parent.
    parent: str = "parent"
    # The covariate that weights districts inside a parent. None takes `population`, or else equal weights.
    size: str | None = None

    def __post_init__(self) -> None:
        given = self.values
        pairs = list(given.items()) if isinstance(given, Mapping) else given
        if not (
            isinstance(pairs, Sequence)
            and pairs
            and all(map(_is_pair, pairs))
            and len(dict(pairs)) == len(pairs)
        ):
            raise InputError(
                Message("A published index needs one positive number for each parent region that it names.")
            )
        object.__setattr__(self, "values", tuple(sorted((key, float(value)) for key, value in pairs)))
        mean = sum(value for _, value in pairs) / len(pairs)
        if not _PLAUSIBLE_MEAN[0] <= mean <= _PLAUSIBLE_MEAN[1]:
            raise InputError(
                Message(
                    "The published index averages {mean:.4g}. Give it with base 100, such as 104.2.",
                    mean=mean,
                )
            )


def _is_pair(pair: object) -> bool:
    match pair:
        case (str(), int() | float() as value):
            return 0 < value < inf
    return False


@dataclass(frozen=True, eq=False)
class _Adjustment:
    """A common factor per imputation to reach the published base, then the gain on what gap is left."""

    aggregation: Floats
    targets: Floats
    base_weights: Floats
    factors: Floats
    gain: Floats
    gap_variances: Floats


def benchmark_draws(
    draws: Floats, regions: Regions, benchmark: Benchmark, variances: Floats
) -> tuple[Floats, list[Note]]:
    """Indices as (imputation, region) whose weighted mean in each parent is the published one.

    `variances` are each region's total variance: the less certain a district, the more it moves.
    """
    adjustment = _adjustment(draws, regions, benchmark, variances)
    rebased = draws * adjustment.factors
    adjusted = condition(rebased, adjustment.gain, adjustment.aggregation, adjustment.targets)
    if (adjusted <= 0).any():
        raise InputError(
            Message(
                "To meet the published index, the index of {regions} would have to be negative. Check the "
                "published values, or leave the benchmark out.",
                regions=listing(np.array(regions.names)[(adjusted <= 0).any(axis=0)]),
            )
        )
    return adjusted, _notes(regions, benchmark, adjustment, rebased, adjusted)


def benchmark_within(
    within: Floats | None, draws: Floats, regions: Regions, benchmark: Benchmark, variances: Floats
) -> Floats | None:
    """The sampling variances after benchmarking, from the draws before it, by the delta method."""
    if within is None:
        return None
    adjustment = _adjustment(draws, regions, benchmark, variances)
    aggregation, gain, base = adjustment.aggregation, adjustment.gain, adjustment.base_weights
    rebased = within * adjustment.factors**2
    # The diagonal of AUA' for A = I − GC, without forming A.
    leverage = (gain * aggregation.T).sum(axis=1)
    variance = rebased * (1 - 2 * leverage) + (rebased @ aggregation.T**2) @ gain.T**2
    # The common factor takes up the error of the base, and passes it on to every district.
    no_gap = np.zeros(len(aggregation))
    base_sensitivity = condition(draws, gain, aggregation, no_gap) / (draws @ base)[:, None]
    with_base = condition(rebased * base, gain, aggregation, no_gap)
    variance += base_sensitivity * (base_sensitivity * (rebased @ base**2)[:, None] - 2 * with_base)
    return np.asarray(np.maximum(variance, 0))


def _size_column(regions: Regions, benchmark: Benchmark) -> str | None:
    return benchmark.size or ("population" if "population" in regions.covariates else None)


def check_benchmark(benchmark: Benchmark, regions: Regions) -> None:
    """Refuse a benchmark that does not fit the map, before any long work."""
    region_sizes(regions, _size_column(regions, benchmark))
    parent_of = parent_keys(regions, benchmark.parent)
    if unknown := sorted(set(dict(benchmark.values)) - set(parent_of)):
        raise InputError(
            Message(
                "The published index names {unknown}, but the column '{column}' of the regions has only "
                "{known}. Use the same keys in both.",
                unknown=listing(unknown),
                column=benchmark.parent,
                known=listing(sorted(set(parent_of))),
            )
        )


def _adjustment(draws: Floats, regions: Regions, benchmark: Benchmark, variances: Floats) -> _Adjustment:
    check_benchmark(benchmark, regions)
    sizes = region_sizes(regions, _size_column(regions, benchmark))
    parents = [key for key, _ in benchmark.values]
    aggregation = aggregation_matrix(parents, parent_keys(regions, benchmark.parent), sizes)
    targets = np.array([value for _, value in benchmark.values])
    parent_sizes = (aggregation > 0) @ sizes
    base_weights = parent_sizes @ aggregation
    factors = (targets @ parent_sizes / (draws @ base_weights))[:, None]
    cross = _cross_covariance(draws, aggregation, variances)
    gap_variances = (aggregation * cross.T).sum(axis=1)
    return _Adjustment(
        aggregation, targets, base_weights, factors, gain_matrix(cross, aggregation), gap_variances
    )


def _cross_covariance(draws: Floats, aggregation: Floats, variances: Floats) -> Floats:
    """ΩC' for errors whose imputed parts share one correlation inside a parent, and none across parents."""
    members = (aggregation > 0).T
    if len(draws) == 1:
        # A single imputation does not say which districts are uncertain.
        return _VARIANCE_FLOOR * members
    spread = (draws - draws[0]).std(axis=0, ddof=1)
    standard = np.divide(draws - draws.mean(axis=0), spread, out=np.zeros(draws.shape), where=spread > 0)
    varying = (spread > 0).astype(float) @ members
    summed = ((standard @ members) ** 2).sum() / (len(draws) - 1) - varying.sum()
    correlation = np.clip(summed / max((varying * (varying - 1)).sum(), 1), 0, _MAX_CORRELATION)
    independent = np.maximum(variances, spread**2) - correlation * spread**2
    shared = correlation * np.outer(spread, aggregation @ spread)
    return np.asarray(independent[:, None] * aggregation.T + members * (shared + _VARIANCE_FLOOR))


def _notes(
    regions: Regions, benchmark: Benchmark, adjustment: _Adjustment, rebased: Floats, adjusted: Floats
) -> list[Note]:
    size = _size_column(regions, benchmark)
    weighting = (
        Message("weighted by {size}", size=size) if size else Message("unweighted, for want of a population")
    )
    done = Plural(
        "The districts' mean index ({weighting}) equals the published index in {count:,} parent region, "
        "which is taken as exact. To reach its base, all indices were multiplied by {factor:.4f}; beyond "
        "that, districts moved by up to {moved:.1f} points.",
        "The districts' mean index ({weighting}) equals the published index in {count:,} parent regions, "
        "which is taken as exact. To reach its base, all indices were multiplied by {factor:.4f}; beyond "
        "that, districts moved by up to {moved:.1f} points.",
        weighting=weighting,
        count=len(benchmark.values),
        factor=float(adjustment.factors.mean()),
        moved=float(np.abs((adjusted - rebased).mean(axis=0)).max()),
    )
    notes = [Note("benchmarked", done)]
    if free := sorted(set(parent_keys(regions, benchmark.parent)) - set(dict(benchmark.values))):
        partial = Message(
            "The published index has no value for {parents}. Their districts only follow its base.",
            parents=listing(free),
        )
        notes.append(Note("benchmark-partial", partial))
    gaps = np.abs(adjustment.targets - adjustment.aggregation @ rebased.mean(axis=0))
    suspect = gaps > np.maximum(_SUSPECT_STANDARD_ERRORS * np.sqrt(adjustment.gap_variances), 0.1)
    if len(rebased) > 1 and suspect.any():
        conflict = Message(
            "In {parents} the published index is more than {limit} standard errors from the survey's. Check "
            "that both cover the same products and period.",
            parents=listing(np.array(list(dict(benchmark.values)))[suspect]),
            limit=_SUSPECT_STANDARD_ERRORS,
        )
        notes.append(Note("benchmark-conflict", conflict, warning=True))
    return notes


def read_benchmark(
    given: Input,
    regions: Regions,
    parent: str = "parent",
    size: str | None = None,
    options: ReadOptions = AUTOMATIC,
    findings: Findings | None = None,
) -> tuple[Benchmark, Source, list[Note]]:
    """From a table of `parent, index`. The sheet and the matches in `options` are the survey's own."""
    options = replace(options, sheet=None, matches=())
    read = read_keyed_figures(
        given, "benchmark", parent_regions(regions, parent), ("parent", "index"), options, findings
    )
    try:
        benchmark = Benchmark(tuple(read.values.dropna().to_dict().items()), parent, size)
    except InputError as error:
        raise InputError(Message("{file}: {cause}", file=read.source.name, cause=error.message)) from None
    check_benchmark(benchmark, regions)
    return benchmark, read.source, list(read.notes)
