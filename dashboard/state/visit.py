"""Who is visiting: the browser's secret, and whether the server has room for one more tab."""

import secrets
from threading import Lock

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from ..server import holdings, setup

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
    context = get_script_run_ctx()
    if context is None:
        return True
    with _lock:
        _admitted.intersection_update(
            [tab for tab in _admitted if runtime.get_instance().is_active_session(tab)]
        )
        if len(_admitted) < setup.settings.max_visitors:
            _admitted.add(context.session_id)
        return context.session_id in _admitted
