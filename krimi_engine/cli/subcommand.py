"""What every subcommand does: take its options, call its public function, write the folder and report."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import krimi_engine
from krimi_engine.cli.flags import with_flags
from krimi_engine.core.commands import Command
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting, listing
from krimi_engine.core.notes import Note, note_lines
from krimi_engine.core.progress import Progress
from krimi_engine.imputation.options import Options
from krimi_engine.parallel.options import WorkOptions
from krimi_engine.study.output import Output

if TYPE_CHECKING:
    from krimi_engine.reporting.results import CommandResult
    from krimi_engine.survey.model import Survey

OUT_HELP = "The folder for the results; it is created if need be."
CONFIG_HELP = "Repeat the run of a run.json or settings.json. Other flags override it."


def subcommand(command: Command) -> Callable[..., None]:
    def run(
        context: typer.Context,
        given: dict[str, Any],
        out: Annotated[Path | None, typer.Option(metavar="DIR", help=OUT_HELP)] = None,
        config: Annotated[Path | None, typer.Option(metavar="FILE", help=CONFIG_HELP)] = None,
    ) -> None:
        if out is None and command.needs_folder:
            raise _missing("out")
        _warm_up(command, given)
        shown: set[str] = set()
        result = _run(command, given, out, config, shown)
        written, remarks = _write(result, out) if out else ([], [])
        _report(result, out, written, remarks, shown)

    run.__doc__ = command.summary
    return with_flags(command.options)(run)


def _warm_up(command: Command, given: dict[str, Any]) -> None:
    """Worker processes can start while the files are read."""
    if command.runs_in_processes:
        WorkOptions.from_values(given).warm_up(command.runs_in_processes)


def _run(
    command: Command, given: dict[str, Any], out: Path | None, config: Path | None, shown: set[str]
) -> "CommandResult":
    """`shown` gains the warnings that are printed before the work."""
    from krimi_engine.api.repeating import StoredRun
    from krimi_engine.study.inputs import Inputs
    from krimi_engine.survey.unpriced import assuming

    stored = StoredRun.read(command, config) if config else None
    values = stored.values(given) if stored else given
    for name, option in command.options.items():
        if option.required and name not in values:
            raise _missing(name)
    if out:
        _check_folder(command, values, out, config)
    inputs = [Inputs.read(values)] if command.loaded else []
    for survey in (assuming(each.survey, Options.from_values(values).unpriced) for each in inputs):
        print_reading(survey)
        shown.update(str(note) for note in (*survey.notes, *survey.regions.notes) if note.warning)
    keywords = {name: value for name, value in values.items() if name in command.keywords}
    with progress_bar(f"krimi {command.name}") as progress:
        result: CommandResult = getattr(krimi_engine, command.name)(*inputs, progress=progress, **keywords)
    if stored is None:
        return result
    return replace(result, added_notes=(*result.added_notes, *stored.caveats(given, result.sources)))


def _check_folder(command: Command, values: dict[str, Any], out: Path, config: Path | None) -> None:
    """Refuse before the work a folder that cannot be written, or in which a user's file would be replaced."""
    from krimi_engine.io.output_names import possible_files
    from krimi_engine.io.staging import check_output

    exports = asdict(Output.from_values(values)) if Output in command.option_sets else {}
    planned = possible_files(command.name, values | exports)
    named = [values.get(name) for name, option in command.options.items() if option.role]
    files = [config, *(file for entry in named for file in (entry if isinstance(entry, tuple) else [entry]))]
    check_output(
        out, command.name, planned, [Path(file) for file in files if isinstance(file, str | os.PathLike)]
    )


def _missing(name: str) -> InputError:
    return InputError(Message("Missing option {flag}. See --help.", flag=Setting(name)))


def _write(result: "CommandResult", out: Path) -> tuple[list[str], list[Note]]:
    """The names of the files, and what a reader of the folder should know about the others."""
    from krimi_engine.io.staging import Ownership

    earlier = Ownership.of(out, result.command)
    edited, written, notes = earlier.to_keep(), result.write(out), []
    if stale := [name for name in earlier.files if name not in written]:
        message = Message(
            "The folder still holds {files} from an earlier run.", files=listing(stale, most=len(stale))
        )
        notes.append(Note("leftovers", message, warning=True))
    if kept := [other for name, other in edited.items() if name in written]:
        message = Message(
            "Files that may have been edited since the last run are kept as {files}.",
            files=listing(kept, most=len(kept)),
        )
        notes.append(Note("edited-files-kept", message, warning=True))
    return written, notes


def _report(
    result: "CommandResult", out: Path | None, written: list[str], remarks: list[Note], shown: set[str]
) -> None:
    from krimi_engine.io.simulated import SIMULATED

    notes = [*result.notes, *remarks]
    if result.simulated and "simulated" not in {note.code for note in notes}:
        notes.insert(0, Note("simulated", SIMULATED, warning=True))
    print_notes(sorted((note for note in notes if str(note) not in shown), key=lambda note: note.warning))
    if details := result.details():
        print(f"\n{details}\n")
    print(result.headline())
    if written:
        print(f"Wrote {', '.join(written)} to {out}")


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on standard error that leaves nothing behind, and stays out of pipes and logs."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def print_notes(notes: Iterable[Note]) -> None:
    for line in note_lines(notes):
        print(line)


def print_reading(survey: "Survey") -> None:
    """Before the work, so that no later error hides a warning."""
    print_notes(note for note in (*survey.notes, *survey.regions.notes) if note.warning)
    for line in survey.summary:
        print(line, flush=True)
