"""All that reaches into Streamlit beyond its public interface, and the reason why its version is pinned.

Importing this module fails if one of the names is gone. An assignment to a renamed one would do nothing.
"""

import re
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import streamlit as st
from starlette.formparsers import MultiPartParser

from krimi_engine.core.resources import ASSETS

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator

# What `st.container` and `st.columns` return.
Container: TypeAlias = "DeltaGenerator"

# The parts of Streamlit's page that `assets/frame.js` operates. `missing_in_the_page` guards them.
PAGE_PARTS = {
    "title": '[data-testid="stMain"] h1',
    "fold": '[data-collapsed="false"] [data-testid="stSidebarCollapseButton"] button',
    "unfold": '[data-testid="stExpandSidebarButton"]',
    "foldedInStorage": "stSidebarCollapsed",
}


def _inside(module: str, *names: str) -> Any:
    """One of Streamlit's modules, which must have all these names. They may be dotted."""
    try:
        found = import_module(f"streamlit.{module}")
        for name in names:
            reduce(getattr, name.split("."), found)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"KriMI cannot run on Streamlit {st.__version__}: {error}. "
            "Install the version that requirements.txt names."
        ) from error
    return found


_network = _inside("net_util", "get_external_ip", "get_internal_ip")
_elements = _inside("delta_generator", "_use_warning_has_been_displayed")
_runtime = _inside("runtime", "get_instance", "Runtime.is_active_session")
_runner = _inside("runtime.scriptrunner", "get_script_run_ctx")
_uploads = _inside("runtime.memory_uploaded_file_manager", "MemoryUploadedFileManager.remove_file")
_command = _inside("web.cli", "main")


def adjust_server() -> None:
    # Streamlit asks outside hosts for this machine's addresses when it meets an unknown origin or serves a
    # network. It has no setting against that.
    _network.get_external_ip = _network.get_internal_ip = lambda: None
    # To see whether it runs in a console, its first element would search the files of all loaded modules.
    _elements._use_warning_has_been_displayed = True
    # An upload over 1 MB would pass through a temporary file. With 0 it stays in memory.
    MultiPartParser.spool_max_size = 0


def run_server(arguments: list[str]) -> None:
    """`streamlit run`, in this process."""
    _command.main(["run", *arguments], prog_name="streamlit", windows_expand_args=False)


def this_tab() -> str | None:
    """The name of the browser tab whose page is being drawn, if one is."""
    context = _runner.get_script_run_ctx()
    return None if context is None else str(context.session_id)


def is_open(tab: str) -> bool:
    return bool(_runtime.get_instance().is_active_session(tab))


def release_upload(file_id: str) -> None:
    """Takes a file out of Streamlit's memory, which has no bound."""
    context = _runner.get_script_run_ctx()
    if context and isinstance(context.uploaded_file_mgr, _uploads.MemoryUploadedFileManager):
        context.uploaded_file_mgr.remove_file(context.session_id, file_id)


def missing_in_the_page() -> list[str]:
    """The names in `PAGE_PARTS` and in the style sheet that Streamlit's scripts no longer hold.

    Reading those scripts is too slow for every start, so a test asks.
    """
    used = " ".join([*PAGE_PARTS.values(), (ASSETS / "style.css").read_text("utf-8")])
    names = {*re.findall(r'data-testid="(\w+)"', used), *re.findall(r"\bst[A-Z]\w+", used)}
    scripts = b"".join(file.read_bytes() for file in (Path(st.__file__).parent / "static").rglob("*.js"))
    return sorted(name for name in names if name.encode() not in scripts)
