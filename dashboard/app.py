"""The dashboard's server, as `krimi` and `streamlit run dashboard/app.py` start it."""

import sys
from importlib import import_module
from pathlib import Path

import streamlit as st
from starlette.middleware import Middleware
from streamlit import delta_generator, net_util

FOLDER = Path(__file__).resolve().parent
# A checkout that was never installed must find its own packages.
if str(FOLDER.parent) not in sys.path:
    sys.path.append(str(FOLDER.parent))

routes = import_module(f"{FOLDER.name}.server.routes").routes
cookie = import_module(f"{FOLDER.name}.server.holdings").SecretCookie

# Streamlit asks outside hosts for this machine's addresses when it meets an unknown origin or serves a
# network. It has no setting against that.
net_util.get_external_ip = net_util.get_internal_ip = lambda: None  # type: ignore[assignment]

# To see whether it runs in a console, Streamlit's first element would search the files of all loaded modules.
delta_generator._use_warning_has_been_displayed = True

app = st.App(FOLDER / "frame" / "script.py", routes=routes(), middleware=[Middleware(cookie)])
