"""`krimi validate`: which method can be trusted on a survey."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from krimi_engine.cli.console import print_notes, progress_bar
from krimi_engine.cli.flag_sets import with_flag_sets
from krimi_engine.cli.model_flags import ModelFlags
from krimi_engine.cli.survey_flags import SurveyFlags
from krimi_engine.cli.worker_flags import WorkerFlags
from krimi_engine.validation import DEFAULT_IMPUTATIONS


@dataclass(frozen=True)
class ValidationModelFlags(ModelFlags):
    m: Annotated[int, typer.Option("-m", "--imputations", help="Imputations in each fold.")] = (
        DEFAULT_IMPUTATIONS
    )


@with_flag_sets
def command(
    *,
    files: SurveyFlags,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write tables and plots here.")] = None,
    methods: Annotated[
        str | None, typer.Option("--methods", "--method", metavar="A,B", help="Check these.  [default: all]")
    ] = None,
    hide: Annotated[
        str, typer.Option(metavar="random|blocks", help="Hide scattered regions, or whole parts of the map.")
    ] = "random",
    folds: Annotated[
        int | None, typer.Option(metavar="N", help="Hide the regions in this many turns.  [default: 5]")
    ] = None,
    groups: Annotated[
        str | None, typer.Option(metavar="01,04", help="Score only these product groups.  [default: all]")
    ] = None,
    model: ValidationModelFlags,
    where: WorkerFlags,
) -> None:
    """Hide surveyed regions, impute them, and say which method does best."""
    where.warm_up()
    from krimi_engine.core.arguments import names_from
    from krimi_engine.imputation.options import Options
    from krimi_engine.indices.choice import IndexChoice
    from krimi_engine.reporting.validation_folder import write_validation
    from krimi_engine.validation.folds import FoldScheme
    from krimi_engine.validation.run import validate
    from krimi_engine.validation.summary import summary_text

    options, hiding = model.options(Options().method), FoldScheme(hide, folds, model.seed)
    choice = IndexChoice(names_from(groups or "") or None)
    survey = files.load()
    with where.workers() as workers, progress_bar("Validating") as progress:
        validation, maps = validate(
            survey, options, hiding, choice, names_from(methods or ""), workers, progress
        )
    text = summary_text(validation, maps)
    written = write_validation(validation, maps, out) if out else []
    print_notes([*validation.notes, *maps.notes])
    print(text)
    if written:
        print(f"\nWrote {', '.join(written)} to {out}")
