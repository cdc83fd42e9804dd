"""The server process that `krimi` starts. Its arguments are those of `streamlit run`.

The survey arrives on standard input, so that no copy lies on disk, and the server ends when that input
closes, so that it cannot outlive the command.
"""

import os
import pickle
import sys
from pathlib import Path
from threading import Thread

from streamlit.web import cli

from dashboard.state.survey import serve_survey


def _end_with_the_command() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def main() -> None:
    serve_survey(pickle.load(sys.stdin.buffer))
    Thread(target=_end_with_the_command, daemon=True).start()
    cli.main(["run", str(Path(__file__).with_name("app.py")), *sys.argv[1:]], prog_name="streamlit")


if __name__ == "__main__":
    main()
