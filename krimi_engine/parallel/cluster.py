"""Workers on a Dask cluster. Needs the `cluster` extra."""

import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Setting
from krimi_engine.core.version import __version__
from krimi_engine.parallel.workers import Piece, Shared, Value, single_threaded_blas

CONNECT_SECONDS = 10.0
# Time for a cluster to start its first worker, or to replace its last one.
WORKERLESS_SECONDS = 60.0
_POLL_SECONDS = 1.0
_PIECES_AHEAD_PER_THREAD = 3


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    """The cluster behind a scheduler. Leaving withdraws all unfinished work, and leaves it running."""
    try:
        import dask.config
        import distributed
    except ImportError as error:
        raise _extra_missing() from error

    _check_address(address)
    client_type: Any = distributed.Client
    # Dask would log a traceback for each failure that is put in plain words here.
    with _quiet_log(), dask.config.set({"distributed.comm.timeouts.connect": CONNECT_SECONDS}):
        try:
            client = client_type(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise _unreachable(address) from error
        try:
            cluster = Cluster(client, address)
            cluster.check_version()
            yield cluster
        finally:
            with suppress(OSError):
                client.close()


@dataclass(frozen=True)
class Cluster:
    client: Any
    address: str

    def map(
        self, work: Callable[[Shared, Piece], Value], shared: Shared, pieces: Sequence[Piece]
    ) -> Iterator[Value]:
        # As a task, and not scattered: the scheduler can then restore it when a worker is lost.
        common = self._submit(_unpack, pickle.dumps((__version__, pickle.dumps((work, shared)))))
        running: deque[Any] = deque()
        try:
            ahead = _PIECES_AHEAD_PER_THREAD * max(1, self._threads())
            for piece in pieces:
                running.append(self._submit(_run_piece, common, pickle.dumps(piece)))
                if len(running) > ahead:
                    yield self._result(running.popleft())
            while running:
                yield self._result(running.popleft())
        finally:
            for future in (*running, common):
                future.release()

    def check_version(self) -> None:
        """Fails at once, and not in mid-run, where the cluster lacks this version of the package."""

        def installed_version() -> str | None:
            # Defined in here, it travels as code, and so also runs where the package is missing.
            try:
                from krimi_engine.core.version import __version__ as version
            except ImportError:
                return None
            return version

        with self._plain_errors():
            versions = self.client.run(installed_version)
            versions[self.address] = self.client.run_on_scheduler(installed_version)
        for place, version in versions.items():
            if version != __version__:
                raise _other_version(place, version, wanted=__version__)

    def _submit(self, task: Callable[..., object], *arguments: object) -> Any:
        with self._plain_errors(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(task, *arguments, pure=False)

    def _threads(self) -> int:
        with self._plain_errors():
            return int(sum(self.client.nthreads().values()))

    def _result(self, future: Any) -> Any:
        last_worker_seen = time.monotonic()
        while True:
            with self._plain_errors(), suppress(TimeoutError):
                failure, value = pickle.loads(future.result(timeout=_POLL_SECONDS))
                break
            if self._threads():
                last_worker_seen = time.monotonic()
            elif time.monotonic() - last_worker_seen > WORKERLESS_SECONDS:
                raise _no_workers(self.address)
        if failure:
            raise value
        return value

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise _workers_keep_dying(self.address) from error
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise _connection_lost(self.address) from error
            raise


def _unpack(parcel: bytes) -> Any:
    version, content = pickle.loads(parcel)
    if version != __version__:
        from distributed import get_worker

        # A worker that joined after the first check.
        raise _other_version(get_worker().address, __version__, wanted=version)
    return pickle.loads(content)


def _run_piece(common: tuple[Callable[[Any, Any], Any], Any], piece: bytes) -> bytes:
    """A failure of the work travels as a value, so that it is never taken for one of the cluster."""
    work, shared = common
    try:
        with single_threaded_blas():
            return pickle.dumps((False, work(shared, pickle.loads(piece))))
    except Exception as error:
        return pickle.dumps((True, error))


@contextmanager
def _quiet_log() -> Iterator[None]:
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        log.setLevel(level)


def _check_address(address: str) -> None:
    """Without an address Dask would start a cluster of its own, and without a port guess one."""
    host, _, port = address.rpartition("://")[2].rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 1 << 16):
        raise InputError(
            Message(
                "'{address}' is no scheduler address. Give host and port, as in tcp://HOST:8786.",
                address=address,
            )
        )


def _extra_missing() -> InputError:
    return InputError(
        Message(
            "A cluster needs Dask, which is not installed. In the project's folder run "
            'pip install ".[cluster]", or leave out {scheduler} to use this computer.',
            scheduler=Setting("scheduler"),
        )
    )


def _unreachable(address: str) -> InputError:
    return InputError(
        Message(
            "No Dask scheduler answers at {address}. Check the address and that `dask scheduler` runs "
            "there, or leave out {scheduler} to use this computer.",
            scheduler=Setting("scheduler"),
            address=address,
        )
    )


def _connection_lost(address: str) -> InputError:
    return InputError(
        Message(
            "The connection to the scheduler at {address} was lost. Start it again and repeat the command.",
            address=address,
        )
    )


def _no_workers(address: str) -> InputError:
    return InputError(
        Message(
            "The cluster has had no worker for {seconds:g} seconds. Start one with `dask worker {address}`.",
            address=address,
            seconds=WORKERLESS_SECONDS,
        )
    )


def _workers_keep_dying(address: str) -> InputError:
    return InputError(
        Message(
            "Several workers of {address} died on the same task. Give them more memory "
            "(`dask worker --memory-limit`), or fewer threads each.",
            address=address,
        )
    )


def _other_version(place: str, version: str | None, wanted: str) -> InputError:
    found = Message("KriMI {v}", v=version) if version else Message("no KriMI")
    return InputError(
        Message(
            "The cluster has {found} at {place}. Install version {wanted} on the scheduler and all workers.",
            found=found,
            place=place,
            wanted=wanted,
        )
    )
