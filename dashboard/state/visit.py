"""Who is visiting: the browser's secret, and whether the server has room for one more tab."""

import secrets
from threading import Lock

import streamlit as st

from ..server import holdings, setup
from ..streamlit_internals import is_open, this_tab

_admitted: set[str] = set()
_lock = Lock()


def secret() -> str:
    """A browser that refuses cookies keeps its files for this visit only."""
    if "secret" not in st.session_state:
        cookie = st.context.cookies.get(holdings.COOKIE)
        st.session_state["secret"] = cookie if holdings.is_secret(cookie) else secrets.token_urlsafe(32)
    return str(st.session_state["secret"])


def held() -> holdings.Holdings:
    return holdings.holdings_of(secret())


def admitted() -> bool:
    if (tab := this_tab()) is None:
        return True
    with _lock:
        _admitted.intersection_update([*filter(is_open, _admitted)])
        if len(_admitted) < setup.settings.max_visitors:
            _admitted.add(tab)
        return tab in _admitted
