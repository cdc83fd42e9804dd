"""How fast the dashboard answers, and how much the browser receives: `python -m benchmarks.dashboard`.

Times run from the click's message to the last element of the finished page, on loopback. Bytes are those on
the wire, plus the shapes and tables that the answer newly points to.
"""

import re
import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

import psutil

from benchmarks import surveys
from benchmarks.dashboard_client import Answer, Client, start_dashboard
from benchmarks.peers import pykrige_seconds

VISITORS = 10
_ADDRESS = re.compile(r"/krimi/data/\w+\.json")


class Report:
    """Each row is set against passes of PyKrige that follow it at once, as a machine's speed drifts."""

    def __init__(self) -> None:
        self.address = ""
        self._fetched: set[str] = set()

    def _fetched_bytes(self, answer: Answer) -> int:
        texts = [chart.json for chart in answer.elements("deck_gl_json_chart")]
        texts += [component.json for component in answer.elements("bidi_component")]
        new = set(_ADDRESS.findall(" ".join(texts))) - self._fetched
        self._fetched |= new
        total = 0
        for path in new:
            with closing(HTTPConnection(self.address.removeprefix("http://"))) as connection:
                connection.request("GET", path)
                total += len(connection.getresponse().read())
        return total

    def row(self, name: str, answers: Iterable[Answer]) -> None:
        measured = [(a.seconds, a.bytes_received + self._fetched_bytes(a)) for a in answers]
        seconds, size = (statistics.median(column) for column in zip(*measured, strict=True))
        print(
            f"| {name} | {seconds:.3f} | {seconds / pykrige_seconds():.3f} | {size / 1000:,.1f} |", flush=True
        )


@contextmanager
def _server(report: Report, *arguments: object) -> Iterator[None]:
    process, report.address = start_dashboard(*arguments)
    try:
        yield
        memory = sum(
            child.memory_info().rss for child in psutil.Process(process.pid).children(recursive=True)
        )
        print(f"| The server then holds {memory / 1e9:.2f} GB | | | |")
    finally:
        process.terminate()
        process.communicate()


def _options(client: Client, kind: str, name: str) -> list[str]:
    return next(list(widget.options) for widget in client.last.elements(kind) if widget.id.endswith(name))


def _clicks(report: Report, client: Client) -> None:
    """Every click is new to the server, so nothing but the imputations comes from its cache."""

    names = _options(client, "selectbox", "region-en")[10:80:10]
    report.row("Select a region", (client.set("region-en", name) for name in names))
    groups = _options(client, "multiselect", "groups-en")
    report.row(
        "Change the groups",
        (client.set("groups-en", groups[: n + 2]) for n in range(min(7, len(groups) - 2))),
    )
    measures = _options(client, "selectbox", "show-en")
    report.row("Change what the maps show", (client.set("show-en", name) for name in measures[::-1]))


def _links(report: Report, name: str, links: Iterable[dict[str, str]]) -> None:
    def visit(parameters: dict[str, str]) -> Answer:
        with closing(Client(report.address, **parameters)) as client:
            return client.last

    report.row(name, map(visit, links))


def _many_visitors(report: Report) -> None:
    def visit(number: int) -> Answer:
        with closing(Client(report.address, seed=str(100 + number))) as client:
            return client.last

    start = time.perf_counter()
    with ThreadPoolExecutor(VISITORS) as pool:
        answers = list(pool.map(visit, range(VISITORS)))
    seconds = time.perf_counter() - start
    report.row(f"{VISITORS} visitors at once, each imputing anew (all done in {seconds:.1f} s)", answers)


def main() -> None:
    report = Report()
    print("The target for a click is 0.1 passes of PyKrige over the demo.\n")
    print("| Start page, three columns (medians) | Seconds | Passes | kB received |\n|---|---|---|---|")
    with _server(report), closing(Client(report.address)) as client:
        report.row("Demo: the server's first visit", [client.last])
        _clicks(report, client)
        _links(
            report, "Open a link with other weights", ({"weights": f'{{"04":{n}}}'} for n in range(20, 27))
        )
        bases = ({"reference": "region", "base": f"0917{n}"} for n in range(1, 8))
        _links(report, "Open a link with another reference", bases)
        report.row("Change m (two columns impute anew)", (client.set("m-en", m) for m in (19, 21, 22)))
        functions = _options(client, "selectbox", "correlation-en")[1:4]
        report.row(
            "Change the correlation (all three do)", (client.set("correlation-en", f) for f in functions)
        )
        _many_visitors(report)
    with tempfile.TemporaryDirectory() as folder:
        prices, regions, basket = surveys.write_survey(surveys.municipalities(), Path(folder))
        with (
            _server(report, "--prices", prices, "--regions", regions, "--basket", basket),
            closing(Client(report.address)) as client,
        ):
            report.row("11,000 regions: the server's first visit", [client.last])
            _clicks(report, client)


if __name__ == "__main__":
    main()
