"""The server process that `krimi` starts.

The survey arrives on standard input, with the arguments of `streamlit run`, so that no copy lies on disk. The
server ends when that input closes, so that it cannot outlive the command.
"""

import gc
import os
import pickle
import time
from pathlib import Path
from threading import Thread
from typing import BinaryIO

from krimi_engine.imputation.completed import Imputation
from krimi_engine.parallel.worker_process import take_standard_input
from krimi_engine.parallel.workers import single_threaded_blas

from .server import jobs, setup
from .server.imputations import opening_jobs

# Enough to load the sampler, whose chains then run on another core while Streamlit is loaded.
_HEAD_START_SECONDS = 0.6


def _work_while_idle(started: list[jobs.Job[Imputation]]) -> None:
    from .server import holdings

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
    try:
        survey, setup.settings, arguments = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        # The command has ended before it had read its files.
        return
    Thread(target=_end_with_the_command, args=(pipe,), daemon=True).start()
    # Between calls, BLAS's idle threads would spin on the cores that pages and imputations need.
    with single_threaded_blas():
        with jobs.watching(started := opening_jobs(survey)):
            jobs.wait_for_any(started[:1], _HEAD_START_SECONDS)
            from .state.surveys import serve_survey
            from .streamlit_internals import run_server
        serve_survey(survey)
        # A full collection in the middle of a click would go through every imported module.
        gc.freeze()
        Thread(target=_work_while_idle, args=(started,), daemon=True).start()
        run_server([str(Path(__file__).with_name("app.py")), *arguments])


if __name__ == "__main__":
    main()
