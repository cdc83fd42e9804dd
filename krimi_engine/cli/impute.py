"""`krimi impute`: from a survey to the index files."""

from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from krimi_engine.cli.benchmark_flags import BenchmarkFlags
from krimi_engine.cli.console import print_notes, progress_bar
from krimi_engine.cli.flag_sets import with_flag_sets
from krimi_engine.cli.index_flags import IndexFlags
from krimi_engine.cli.model_flags import ModelFlags
from krimi_engine.cli.survey_flags import SurveyFlags
from krimi_engine.cli.worker_flags import WorkerFlags
from krimi_engine.core.messages import Message, listing
from krimi_engine.core.notes import Note
from krimi_engine.core.progress import stage
from krimi_engine.imputation.options import Options
from krimi_engine.reporting.formats import FORMATS, Export

if TYPE_CHECKING:
    from krimi_engine.indices.choice import IndexChoice
    from krimi_engine.indices.result import IndexResult
    from krimi_engine.reporting.settings import Output, Settings
    from krimi_engine.survey.model import Survey

Choices = TypeVar("Choices", bound=Any)

# The flags whose names differ from those of the settings that they change.
_SETTINGS_OF_FLAG = {
    "export": ("formats",),
    "group_weight": ("group_weights",),
    "reference": ("reference", "reference_region"),
    "correlation": ("correlation", "smoothness"),
    "trend": ("trends",),
    "column": ("columns",),
    "match": ("matches",),
}


@with_flag_sets
def command(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    *,
    method: Annotated[
        str,
        typer.Option(metavar="NAME", help="krimi-joint, krimi, krimi-pspline, mi, kriging or regression."),
    ] = Options.method,
    files: SurveyFlags,
    model: ModelFlags,
    index: IndexFlags,
    published: BenchmarkFlags,
    work: WorkerFlags,
    export: Annotated[
        list[str] | None, typer.Option(metavar="LIST", help=f"Further files: {', '.join(FORMATS)}, or all.")
    ] = None,
    compare: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Further methods to show in the report and the workbook."),
    ] = None,
    language: Annotated[str, typer.Option(metavar="en|de", help="The language of those files.")] = "en",
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Repeat the run of a run.json or settings.json. Other flags override it."
        ),
    ] = None,
) -> None:
    """Fill the gaps of a price survey, and write the regional price index with its uncertainty."""
    if method == Options.method:
        work.warm_up()
    from krimi_engine.indices.choice import IndexChoice
    from krimi_engine.io.files import open_file
    from krimi_engine.io.staging import check_output
    from krimi_engine.reporting.folder import leftovers, planned_files, write_folder
    from krimi_engine.reporting.settings import Output, read_settings

    options = model.options(method)
    output = Output(tuple(",".join(export or ()).split(",")), tuple((compare or "").split(",")), language)
    notes: list[Note]
    if config is None:
        survey, notes, inputs, saved_choice = files.load(), [], [], IndexChoice()
    else:
        file = open_file(config)
        saved = read_settings(file)
        options, output = (
            _overridden(saved.options, options, context),
            _overridden(saved.output, output, context),
        )
        survey, notes = _saved_survey(saved, config.parent, files, context)
        inputs, saved_choice = [file.source("settings")], saved.choice

    benchmark, benchmark_sources, benchmark_notes = published.load(survey.regions, survey.read_options)
    choice = _overridden(saved_choice, replace(index.choice(survey.regions), benchmark=benchmark), context)
    inputs += [*survey.sources, *benchmark_sources]
    check_output(out, planned_files(output), inputs)

    result, *compared = _results(survey, options, choice, output, work)
    result = replace(result, index_notes=(*result.index_notes, *benchmark_notes, *notes))
    written = write_folder(Export(result, tuple(compared), output.language), options, output, out, inputs)
    _report(result, out, written, leftovers(out, written))


def _overridden(saved: Choices, flagged: Choices, context: typer.Context) -> Choices:
    """The saved choices, except those that the command line sets, even if to their default."""
    sources = {flag: context.get_parameter_source(flag) for flag in context.params}
    typed = [flag for flag, source in sources.items() if source and source.name == "COMMANDLINE"]
    named = {name for flag in typed for name in _SETTINGS_OF_FLAG.get(flag, (flag,))}
    changes = {
        field.name: getattr(flagged, field.name)
        for field in fields(flagged)
        if field.name in named or getattr(flagged, field.name) != field.default
    }
    return replace(saved, **changes)


def _saved_survey(
    saved: "Settings", folder: Path, files: SurveyFlags, context: typer.Context
) -> tuple["Survey", list[Note]]:
    from krimi_engine.reporting.repeat import survey_of

    named = {
        "prices": files.prices,
        "regions": files.regions,
        "basket": files.basket,
        "covariates": files.covariate_table,
    }
    saved = replace(saved, reading=_overridden(saved.reading, files.options(), context))
    other_files = {role: file for role, file in named.items() if file is not None}
    return survey_of(saved, folder, other_files, files.add_product or ())


def _results(
    survey: "Survey", options: Options, choice: "IndexChoice", output: "Output", work: WorkerFlags
) -> list["IndexResult"]:
    from krimi_engine.imputation.run import run_imputation
    from krimi_engine.indices.choice import region_weights
    from krimi_engine.indices.result import compute_index
    from krimi_engine.survey.groups import check_groups

    # What would fail after the long work fails before it.
    check_groups(survey, [*(choice.groups or ()), *dict(choice.group_weights)])
    region_weights(survey.regions, choice)
    methods = dict.fromkeys([options.method, *output.compare])
    results = []
    with work.workers() as workers, progress_bar("Imputing prices") as progress:
        for number, method in enumerate(methods):
            part = stage(progress, number / len(methods), (number + 1) / len(methods))
            imputation = run_imputation(survey, replace(options, method=method), workers, part)
            results.append(compute_index(imputation, choice))
    return results


def _report(result: "IndexResult", out: Path, written: list[str], stale: list[str]) -> None:
    from krimi_engine.io.simulated import SIMULATED
    from krimi_engine.reporting.findings import extremes

    notes = [Note("simulated", SIMULATED, warning=True)] if result.survey.simulated else []
    notes += result.notes
    if stale:
        message = Message(
            "The folder still holds {files} from an earlier run.", files=listing(stale, most=len(stale))
        )
        notes.append(Note("leftovers", message, warning=True))
    print_notes(notes)
    print(extremes(result))
    print(f"Wrote {', '.join(written)} to {out}")
