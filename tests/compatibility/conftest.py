import shutil

import pytest


@pytest.fixture
def in_a_copy(release, tmp_path, monkeypatch):
    """Work in a copy of the release's folder, as a user who has moved their files."""
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "moved"))
