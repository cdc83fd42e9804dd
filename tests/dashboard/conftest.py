import pytest

from dashboard.server.cache import owner


@pytest.fixture(autouse=True)
def no_visitor():
    """A test that has acted for a browser would leave this thread caching in its name."""
    owner.set(None)
