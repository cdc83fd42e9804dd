"""Runs one of the scripts in `assets/` in the page."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import streamlit as st

from ..server.routes import asset_url


@cache
def _component(name: str) -> Any:
    # The script comes from its own address, or Streamlit would send it again with every use.
    address = asset_url(f"{name}.js")
    loader = f'const m=await import(new URL("{address}",location));\nexport default m.default'
    return st.components.v2.component(f"krimi_{name}", js=loader, isolate_styles=False)


def mount(name: str, key: str, data: Mapping[str, object], on_event: Callable[[], None]) -> None:
    """`on_event` finds what the script has sent in `st.session_state[key]["event"]`."""

    def changed() -> None:
        if st.session_state[key].get("event") is not None:
            on_event()

    _component(name)(key=key, data=data, on_event_change=changed)
