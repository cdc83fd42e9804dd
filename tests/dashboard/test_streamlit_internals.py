"""KriMI's reach into Streamlit stands in one module, which notices when a name is gone."""

import importlib.util
import re
from pathlib import Path

import pytest
from streamlit import net_util

from dashboard import streamlit_internals
from krimi_engine.core.resources import ASSETS

FILE = Path(streamlit_internals.__file__)


def test_no_other_module_or_script_reaches_in():
    reach = re.compile(r"from streamlit\b|import streamlit\.|\bst\._|data-testid|st\.runtime")
    files = [*FILE.parent.rglob("*.py"), *ASSETS.glob("*.js")]
    assert [file for file in files if reach.search(file.read_text("utf-8"))] == [FILE]


def test_a_name_that_is_gone_stops_the_start(monkeypatch):
    monkeypatch.delattr(net_util, "get_external_ip")
    spec = importlib.util.spec_from_file_location("again", FILE)
    with pytest.raises(ImportError, match=r"get_external_ip.*requirements\.txt"):
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


def test_the_parts_of_the_page_are_still_there(monkeypatch):
    monkeypatch.setitem(streamlit_internals.PAGE_PARTS, "gone", '[data-testid="stNoSuchPart"]')
    assert streamlit_internals.missing_in_the_page() == ["stNoSuchPart"]
