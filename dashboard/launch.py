"""The server process that `krimi` starts. Its arguments are those of `streamlit run`.

The survey arrives on standard input, so that no copy lies on disk, and the server ends when that input
closes, so that it cannot outlive the command.
"""

import gc
import os
import pickle
import sys
import time
from pathlib import Path
from threading import Thread
from typing import BinaryIO

from krimi_engine.imputation.options import Options
from krimi_engine.parallel.worker_process import take_standard_input
from krimi_engine.parallel.workers import single_threaded_blas
from krimi_engine.study.inputs import Inputs
from krimi_engine.study.study import Study
from krimi_engine.survey.model import Survey

from .server import holdings, jobs, setup
from .state.study import automatic_m, default_methods
from .state.surveys import serve_survey
from .streamlit_internals import run_server
from .widgets.results import opening_job


def _work_while_idle(survey: Survey) -> None:
    """The start page's columns are computed while the server and the browser are still starting."""
    started = [
        opening_job(Study(Inputs.of(survey), Options(method=name, m=automatic_m(survey))))
        for name in default_methods(survey)
    ]
    while waiting := [job for job in started if not job.future.done()]:
        jobs.wait_for_any(waiting, None)
    while True:
        holdings.forget_expired()
        jobs.tidy_up()
        if not (setup.settings.prepare and jobs.prepare_next()):
            time.sleep(0.5)


def _end_with_the_command(pipe: BinaryIO) -> None:
    while os.read(pipe.fileno(), 1):
        pass
    os._exit(0)


def main() -> None:
    # At the usual 700 objects, collections take a fifth of the imports that the first visit waits for.
    gc.set_threshold(20_000)
    pipe = take_standard_input()
    survey, setup.settings = pickle.load(pipe)
    serve_survey(survey)
    # A full collection in the middle of a click would go through every imported module.
    gc.freeze()
    Thread(target=_work_while_idle, args=(survey,), daemon=True).start()
    Thread(target=_end_with_the_command, args=(pipe,), daemon=True).start()
    # Between calls, BLAS's idle threads would spin on the cores that pages and imputations need.
    with single_threaded_blas():
        run_server([str(Path(__file__).with_name("app.py")), *sys.argv[1:]])


if __name__ == "__main__":
    main()
