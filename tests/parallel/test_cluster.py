import operator
import socket
import sys

import pytest

from krimi_engine.core.errors import InputError
from krimi_engine.parallel import cluster as cluster_module
from krimi_engine.parallel.cluster import connect
from tests.parallel.pieces import refuse_negative


def test_results_keep_the_order_of_the_pieces(cluster):
    with connect(cluster.address) as workers:
        assert list(workers.map(operator.add, 100, range(20))) == list(range(100, 120))


def test_a_failure_of_the_work_arrives_as_itself(cluster):
    with connect(cluster.address) as workers, pytest.raises(InputError, match="range is -1 km") as raised:
        list(workers.map(refuse_negative, None, [5.0, -1.0]))
    assert "Reichweite" in raised.value.message.render("de")


def test_another_version_on_the_cluster_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "__version__", "99.0")
    with pytest.raises(InputError, match="The cluster has KriMI"), connect(cluster.address):
        pass


def test_a_cluster_without_workers_and_then_without_scheduler(bare_scheduler, monkeypatch):
    monkeypatch.setattr(cluster_module, "WORKERLESS_SECONDS", 0.5)
    with connect(bare_scheduler.address) as workers:
        with pytest.raises(InputError, match="dask worker tcp"):
            list(workers.map(operator.add, 1, [2]))
        monkeypatch.setattr(cluster_module, "WORKERLESS_SECONDS", 60)
        bare_scheduler.scheduler.kill()
        with pytest.raises(InputError, match="was lost"):
            list(workers.map(operator.add, 1, [2]))


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    # Bound but not listening: the port is ours, and refuses.
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"), connect(address):
            pass


@pytest.mark.parametrize("address", ["", "tcp://", "127.0.0.1", "127.0.0.1:port", ":1", "127.0.0.1:70000"])
def test_an_incomplete_address_is_refused_before_any_connection(address, monkeypatch):
    monkeypatch.setattr("distributed.Client", lambda *_, **__: pytest.fail("tried to connect"))
    with pytest.raises(InputError, match="Give host and port"), connect(address):
        pass


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install .*\[cluster\]"), connect("unused"):
        pass
