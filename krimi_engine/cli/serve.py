"""`krimi` without a subcommand: the dashboard, which runs as a process of its own."""

import ipaddress
import os
import pickle
import re
import signal
import socket
import subprocess
import sys
import time
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import SplitResult, urlsplit

import typer

from krimi_engine.api.commands import SURVEY_INPUT
from krimi_engine.cli.flags import with_flags
from krimi_engine.cli.server_settings import ServerSettings
from krimi_engine.cli.subcommand import print_reading
from krimi_engine.core.commands import declared_in
from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import MAX_FILE_MB
from krimi_engine.core.messages import Message
from krimi_engine.core.version import __version__
from krimi_engine.study.output import Output

if TYPE_CHECKING:
    from krimi_engine.survey.model import Survey

_DASHBOARD = "krimi_dashboard" if (Path(__file__).parents[2] / "krimi_dashboard").is_dir() else "dashboard"
LOOPBACK = "127.0.0.1"
USUAL_PORTS = range(8501, 8601)
# Memory that a crowd has used must go back to the system: few heaps, and large arrays outside them.
_ALLOCATION = {
    "MALLOC_ARENA_MAX": "2",
    "MALLOC_MMAP_THRESHOLD_": str(4 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(32 << 20),
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}
_WILDCARDS = {"0.0.0.0": LOOPBACK, "::": "::1"}


_SIGNATURE = {name: Output.declared()[name] for name in ("title", "credit")}


@with_flags(declared_in(*SURVEY_INPUT) | _SIGNATURE)
def command(
    context: typer.Context,
    given: dict[str, Any],
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="Default: the first free one from 8501.")
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any other than 127.0.0.1 lets the network in.")
    ] = LOOPBACK,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
    public_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The address under which a reverse proxy shows the dashboard."),
    ] = None,
    uploads: Annotated[
        bool, typer.Option(help="Without uploads the server shows its one survey.")
    ] = ServerSettings.uploads,
    max_visitors: Annotated[
        int, typer.Option(min=1, metavar="N", help="Open tabs at one time.")
    ] = ServerSettings.max_visitors,
    upload_memory: Annotated[
        int, typer.Option(min=1, metavar="MB", help="For all visitors' files and surveys together.")
    ] = ServerSettings.upload_memory_mb,
    prepare: Annotated[
        bool,
        typer.Option(help="Compute likely choices while idle, and keep the built-in surveys' fits on disk."),
    ] = ServerSettings.prepare,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Regional price levels by kriging and multiple imputation.

    Without a command it opens the dashboard, whose options follow. The commands stand at the end, and
    'krimi COMMAND --help' lists the options of each.
    """
    if version:
        print(f"KriMI {__version__}")
        raise typer.Exit
    signature = {name: given.pop(name) for name in _SIGNATURE if name in given}
    settings = ServerSettings(uploads, max_visitors, upload_memory, prepare=prepare, **signature)
    if context.invoked_subcommand:
        if given or port or host != LOOPBACK or no_browser or public_url or settings != ServerSettings():
            raise InputError(
                Message(
                    "Options before '{name}' belong to the dashboard. Write them after it: krimi {name} ...",
                    name=context.invoked_subcommand,
                )
            )
        return
    public = _checked_url(public_url)
    # The server loads its libraries while the files are read.
    with _server_process() as server:
        from krimi_engine.study.inputs import Inputs

        survey = Inputs.read(given).survey
        print_reading(survey)
        status = serve(server, survey, settings, host, free_port(host, port), public, not no_browser)
    raise typer.Exit(status)


def _checked_url(text: str | None) -> SplitResult:
    """Without a slash at its end; all parts are empty if there is none."""
    if text is not None and not re.fullmatch(
        r"https?://[\w.-]+(:\d{1,5})?(/[\w-][\w.-]*)*/?", text, re.ASCII
    ):
        raise InputError(
            Message(
                "--public-url is '{text}'. Give an address such as https://intranet.example/krimi.", text=text
            )
        )
    return urlsplit((text or "").rstrip("/"))


def free_port(host: str, wanted: int | None) -> int:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    cause = "no address"
    for port in [wanted] if wanted else USUAL_PORTS:
        try:
            if host.strip():
                socket.create_server((host, port), family=family).close()
                return port
        except (OSError, TypeError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
    raise InputError(
        Message(
            "Cannot listen on '{host}', port {port}: {cause}. Give another --port or --host.",
            host=host,
            port=str(wanted or USUAL_PORTS[0]),
            cause=cause,
        )
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def server_arguments(host: str, port: int, public: SplitResult, upload_memory_mb: int) -> list[str]:
    """Flags outrank the environment, where a Streamlit setting could switch the statistics back on."""
    flags = {
        "server.address": host,
        "server.port": port,
        "server.baseUrlPath": public.path.strip("/"),
        "server.maxUploadSize": min(MAX_FILE_MB, upload_memory_mb),
        "server.headless": "true",
        "browser.gatherUsageStats": "false",
        "logger.hideWelcomeMessage": "true",
        "logger.level": "warning",
    }
    arguments = [f"--{name}={value}" for name, value in flags.items()]
    if _is_loopback(host):
        # Keeps out a web page whose own name has been pointed at this machine.
        names = filter(None, (host, LOOPBACK, "localhost", public.hostname))
        arguments += [f"--server.allowedHosts={name}" for name in dict.fromkeys(names)]
    if public.netloc:
        arguments.append(f"--server.corsAllowedOrigins={public.scheme}://{public.netloc}")
    return arguments


@contextmanager
def _server_process() -> Iterator["subprocess.Popen[bytes]"]:
    server = subprocess.Popen(
        # -P: a folder named `dashboard` where the user stands is not the one that is meant.
        [sys.executable, "-P", "-m", f"{_DASHBOARD}.launch"],
        stdin=subprocess.PIPE,
        env=_ALLOCATION | os.environ,
        # Ctrl-C reaches this process alone, which then ends the server.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    try:
        yield server
    finally:
        server.kill()
        server.wait()
        with suppress(OSError):
            assert server.stdin is not None
            server.stdin.close()


def serve(
    server: "subprocess.Popen[bytes]",
    survey: "Survey",
    settings: ServerSettings,
    host: str,
    port: int,
    public: SplitResult,
    open_browser: bool,
) -> int:
    """Run the dashboard until it is interrupted, and return the exit status."""
    reachable = _WILDCARDS.get(host, host)
    address = f"http://{f'[{reachable}]' if ':' in reachable else reachable}:{port}{public.path}"
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    assert server.stdin is not None
    try:
        # A server that has ended already breaks the pipe, which Windows reports as EINVAL.
        with suppress(OSError):
            arguments = server_arguments(host, port, public, settings.upload_memory_mb)
            pickle.dump((survey, settings, arguments), server.stdin)
            server.stdin.flush()
        while server.poll() is None and not _answers(reachable, port, public.path):
            time.sleep(0.1)
        if server.poll() is None:
            if not _is_loopback(host):
                print("Warning: Anyone who can reach this machine can see the survey. There is no login.")
            print(f"KriMI is running at {address} (Ctrl-C stops it)", flush=True)
            if open_browser:
                webbrowser.open(address)
        while server.poll() is None:
            time.sleep(0.5)
        return 1 if server.returncode else 0
    except KeyboardInterrupt:
        return 0


def _answers(host: str, port: int, path: str) -> bool:
    connection = HTTPConnection(host, port, timeout=2)
    try:
        connection.request("GET", f"{path}/_stcore/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()
