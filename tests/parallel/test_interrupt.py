import signal
import subprocess
import sys

import psutil
import pytest

from tests.parallel.pieces import ends

# The command as it is, but for a line that tells the test when the first imputation has begun.
ANNOUNCING = """
import signal
from krimi_engine.cli.app import main
from krimi_engine.imputation import run

signal.signal(signal.SIGINT, signal.default_int_handler)
choose = run.choose_model
run.choose_model = lambda *given: print("begun", flush=True) or choose(*given)
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_without_traceback_or_output(tmp_path):
    # Chains this long would outlast the test if the running ones were not stopped too.
    command = ["validate", "--methods", "krimi-joint", "--iterations", "50000"]
    arguments = [sys.executable, "-c", ANNOUNCING, *command, "--out", tmp_path / "out"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().startswith("begun")
            spares = psutil.Process(process.pid).children()
            process.send_signal(signal.SIGINT)
            _, error = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in error
    assert all(map(ends, spares))
    assert not list(tmp_path.iterdir())
