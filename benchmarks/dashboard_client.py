"""Starts the dashboard, and visits it without a browser by speaking Streamlit's own protocol."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode, urlsplit

from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.sync.client import connect

COMMAND = [sys.executable, "-P", "-c", "from krimi_engine.cli.app import main; main()"]
_TIMEOUT_SECONDS = 600


def start_dashboard(*arguments: object) -> tuple["subprocess.Popen[str]", str]:
    """The running `krimi` process, and its address."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    command = [*COMMAND, *map(str, arguments), "--no-browser", "--port", str(port)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    if not any("is running at" in line for line in process.stdout or ()):
        raise RuntimeError(f"The dashboard ended with status {process.wait()}.")
    return process, f"http://127.0.0.1:{port}"


@contextmanager
def running_dashboard(*arguments: object) -> Iterator[str]:
    process, address = start_dashboard(*arguments)
    try:
        yield address
    finally:
        process.terminate()
        process.communicate()


@dataclass(frozen=True)
class Answer:
    """`runs` has the page's elements after each pass of the script; the last is the finished page."""

    seconds: float
    runs: list[list[Any]]

    def elements(self, kind: str, run: int = -1) -> list[Any]:
        return [getattr(element, kind) for element in self.runs[run] if element.WhichOneof("type") == kind]


class Client:
    """One visit. Like a browser, it tells the server which elements it already holds."""

    def __init__(self, address: str, page: str = "", **parameters: str) -> None:
        parts = urlsplit(address)
        url, link = (
            f"ws://{parts.netloc}/_stcore/stream",
            socket.create_connection((parts.hostname, parts.port)),
        )
        self._connection = connect(url, sock=link, max_size=None, ping_interval=None).__enter__()
        self._page, self.query = page, urlencode(parameters)
        self._held: dict[str, ForwardMsg] = {}
        self.last = self._run(BackMsg())

    def close(self) -> None:
        self._connection.close()

    def set(self, name: str, value: str | bool | int | list[str]) -> Answer:
        """Operate the control with this key. Options are given by the labels that it shows."""
        shown = (getattr(element, element.WhichOneof("type")) for element in self.last.runs[-1])
        request = BackMsg()
        state = request.rerun_script.widget_states.widgets.add()
        state.id = next(widget.id for widget in shown if getattr(widget, "id", "").endswith(f"-{name}"))
        if isinstance(value, bool):
            state.bool_value = value
        elif isinstance(value, int):
            state.double_array_value.data.append(value)
        elif isinstance(value, list):
            state.string_array_value.data.extend(value)
        else:
            state.string_value = value
        self.last = self._run(request)
        return self.last

    def _run(self, request: BackMsg) -> Answer:
        request.rerun_script.page_name = self._page
        request.rerun_script.query_string = self.query
        request.rerun_script.cached_message_hashes.extend(self._held)
        runs: list[list[Any]] = []
        start = time.perf_counter()
        self._connection.send(request.SerializeToString())
        while True:
            message = ForwardMsg.FromString(self._connection.recv(_TIMEOUT_SECONDS, decode=False))
            if message.metadata.cacheable:
                self._held[message.hash] = message
            message = self._held.get(message.ref_hash, message)
            kind = message.WhichOneof("type")
            if kind == "new_session":
                runs.append([])
            elif kind == "page_info_changed":
                self.query = message.page_info_changed.query_string
            elif kind == "delta" and message.delta.HasField("new_element"):
                runs[-1].append(message.delta.new_element)
            elif kind == "script_finished" and message.script_finished != ForwardMsg.FINISHED_EARLY_FOR_RERUN:
                answer = Answer(time.perf_counter() - start, runs)
                if failures := answer.elements("exception"):
                    raise RuntimeError(f"The page failed: {failures[0].message}")
                return answer
