"""The output folder of `krimi impute`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from krimi_engine.imputation.options import Options
from krimi_engine.indices.result import IndexResult
from krimi_engine.io.records import json_bytes, write_csv, write_run_record
from krimi_engine.io.sources import Source
from krimi_engine.io.staging import staged_output
from krimi_engine.reporting.formats import FORMATS, IMPUTATIONS, INDEX_CSV, VARIOGRAM_CSV, Export, Format
from krimi_engine.reporting.settings import Output, settings_record

RUN_RECORD = "run.json"
CONVERGENCE = "convergence.csv"
TRACE = "trace.csv"


def planned_files(output: Output) -> list[str]:
    """The files that any method writes."""
    return [RUN_RECORD, *(kind.file for kind in _formats(output))]


def _formats(output: Output) -> list[Format]:
    return [INDEX_CSV, IMPUTATIONS, VARIOGRAM_CSV, *(FORMATS[name] for name in output.formats)]


def write_folder(
    export: Export, asked: Options, output: Output, folder: Path, inputs: Sequence[Source]
) -> list[str]:
    """Write all files or none, and return their names.

    The settings keep the options as they were `asked` for, since each compared method resolves its own.
    """
    result = export.result
    settings = settings_record(result, asked, output, folder)
    with staged_output(folder, inputs) as staged:
        for kind in _formats(output):
            with (staged / kind.file).open("wb") as stream:
                if kind is FORMATS["settings"]:
                    # Here, unlike in a download, the paths of the inputs are known.
                    stream.write(json_bytes(settings))
                else:
                    kind.write(export, stream)
        if convergence := result.imputation.convergence:
            mark = {"simulated": True} if result.survey.simulated else {}
            write_csv(convergence.table.assign(**mark), staged / CONVERGENCE)
            write_csv(convergence.trace_table().assign(**mark), staged / TRACE)
        write_run_record(
            staged / RUN_RECORD,
            "impute",
            _resolved_options(result),
            [source for source in inputs if source.role != "settings"],
            result.notes,
            simulated=result.survey.simulated,
            settings=settings,
        )
        return sorted(file.name for file in staged.iterdir())


def leftovers(folder: Path, written: Sequence[str]) -> list[str]:
    """Files of an earlier run that this one did not replace, and that a reader could take for its own."""
    optional = [CONVERGENCE, TRACE, *(kind.file for kind in FORMATS.values())]
    return [name for name in optional if name not in written and (folder / name).exists()]


def _resolved_options(result: IndexResult) -> dict[str, object]:
    imputation = result.imputation
    return {
        **asdict(imputation.options),
        "range_km": imputation.range_km,
        "trends": imputation.trends,
        **asdict(result.choice),
    }
