"""The server process that `krimi` starts. Its arguments are those of `streamlit run`.

The survey arrives on standard input, so that no copy lies on disk, and the server ends when that input
closes, so that it cannot outlive the command.
"""

import gc
import os
import pickle
import sys
from pathlib import Path
from threading import Thread

from streamlit.web import cli

from krimi_engine.imputation.options import Options
from krimi_engine.survey.model import Survey

from .server import jobs
from .state.settings import default_methods
from .state.survey import serve_survey
from .widgets.results import imputation_job


def _impute_ahead(survey: Survey) -> None:
    """The start page's columns are computed while the server and the browser are still starting."""
    started = [imputation_job(survey, Options(method=name)) for name in default_methods()]
    while waiting := [job for job in started if not job.future.done()]:
        jobs.wait_for_any(waiting, None)


def _end_with_the_command() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def main() -> None:
    survey = pickle.load(sys.stdin.buffer)
    serve_survey(survey)
    # A full collection in the middle of a click would go through every imported module.
    gc.freeze()
    Thread(target=_impute_ahead, args=(survey,), daemon=True).start()
    Thread(target=_end_with_the_command, daemon=True).start()
    cli.main(["run", str(Path(__file__).with_name("app.py")), *sys.argv[1:]], prog_name="streamlit")


if __name__ == "__main__":
    main()
