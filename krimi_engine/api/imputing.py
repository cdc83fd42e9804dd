"""From a survey to its index."""

from dataclasses import fields, replace
from typing import Any

from krimi_engine.api.commands import IMPUTE
from krimi_engine.api.keywords import with_keywords
from krimi_engine.core.errors import InputError, gathering_notes
from krimi_engine.core.messages import Message
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import Progress, silent, stage
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation
from krimi_engine.indices.benchmarking import Benchmark
from krimi_engine.indices.choice import region_weights
from krimi_engine.indices.options import REFERENCES, IndexChoice, PublishedIndex
from krimi_engine.indices.published import read_benchmark
from krimi_engine.indices.result import compute_index
from krimi_engine.io.maps.matching import match_regions
from krimi_engine.io.regions import Regions
from krimi_engine.io.sources import Source
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.reporting.options import Output
from krimi_engine.reporting.results.imputed import Result
from krimi_engine.survey.groups import check_groups
from krimi_engine.survey.model import Survey


@with_keywords(IMPUTE.keywords)
def impute(
    survey: Survey,
    method: str = Options.method,
    correlation: str = Options.correlation,
    range_km: float | None = Options.range_km,
    m: int = Options.m,
    seed: int = Options.seed,
    *,
    progress: Progress = silent,
    **options: Any,
) -> Result:
    """Fill a survey's gaps m times, and compute the Lowe index of every region.

    Parameters
    ----------
    survey : Survey
        From `load` or `demo`.
    {options}
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If an option cannot be used, or does not fit the survey.

    Examples
    --------
    >>> import krimi_engine
    >>> result = krimi_engine.impute(krimi_engine.demo(), "krimi", m=5, reference="09162")
    >>> round(float(result.index.set_index("region").loc["09162", "index"]))
    100
    """
    options |= {"method": method, "correlation": correlation, "range_km": range_km, "m": m, "seed": seed}
    asked, output = Options.from_values(options), Output.from_values(options)
    benchmark, sources, notes = _benchmark(PublishedIndex.from_values(options), survey)
    choice = replace(_index_choice(options, survey.regions), benchmark=benchmark)

    # What would fail after the long work fails before it.
    check_groups(survey, [*(choice.groups or ()), *dict(choice.group_weights)])
    region_weights(survey.regions, choice)
    methods = dict.fromkeys([method, *output.compare])
    results = []
    with gathering_notes(survey.notes), WorkOptions.from_values(options).workers() as workers:
        for number, name in enumerate(methods):
            part = stage(progress, number / len(methods), (number + 1) / len(methods))
            results.append(
                compute_index(run_imputation(survey, replace(asked, method=name), workers, part), choice)
            )
    first, *compared = results
    return Result(
        **{member.name: getattr(first, member.name) for member in fields(first)},
        asked=asked,
        output=output,
        compared=tuple(compared),
        other_sources=sources,
        added_notes=notes,
    )


def _benchmark(
    published: PublishedIndex, survey: Survey
) -> tuple[Benchmark | None, tuple[Source, ...], tuple[Note, ...]]:
    given, parent, size = published.benchmark, published.benchmark_parent, published.benchmark_size
    if given is not None and not isinstance(given, Benchmark):
        benchmark, source, notes = read_benchmark(given, survey.regions, parent, size, survey.read_options)
        return benchmark, (source,), tuple(notes)
    if replace(published, benchmark=None) != PublishedIndex():
        raise InputError(
            Message(
                "The published index is missing. Name its file with {setting}.", setting=Setting("benchmark")
            )
        )
    return given, (), ()


def _index_choice(options: dict[str, Any], regions: Regions) -> IndexChoice:
    """A reference that is no kind of mean is the key or the name of a region."""
    name = str(options["reference"])
    if name in REFERENCES:
        return IndexChoice.from_values(options)
    matching = match_regions([name], regions)
    if name in matching.keys:
        return IndexChoice.from_values(
            options | {"reference": "region", "reference_region": matching.keys[name]}
        )
    names = dict(zip(regions.keys, regions.names, strict=True))
    examples = matching.proposals.get(name) or regions.keys[:3]
    raise InputError(
        Message(
            "{setting} '{name}' names no single region of the map. Give mean, population, or a key such as "
            "{examples}.",
            setting=Setting("reference"),
            name=name,
            examples="; ".join(f"{key} ({names[key]})" for key in examples),
        )
    )
