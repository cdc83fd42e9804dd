import pytest

from dashboard.server import holdings
from dashboard.server.cache import owner
from dashboard.state import surveys


@pytest.fixture(autouse=True)
def no_visitor():
    """A test that has acted for a browser would leave this thread caching in its name."""
    owner.set(None)


@pytest.fixture
def nothing_held(monkeypatch):
    monkeypatch.setattr(surveys, "_given_at_start", [])
    monkeypatch.setattr(holdings, "_by_secret", {})
