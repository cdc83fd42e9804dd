"""The dashboard's server, as `krimi` and `streamlit run dashboard/app.py` start it."""

import sys
from importlib import import_module
from pathlib import Path

import streamlit as st
from starlette.middleware import Middleware

FOLDER = Path(__file__).resolve().parent
# A checkout that was never installed must find its own packages.
if str(FOLDER.parent) not in sys.path:
    sys.path.append(str(FOLDER.parent))

routes = import_module(f"{FOLDER.name}.server.routes").routes
cookie = import_module(f"{FOLDER.name}.server.holdings").SecretCookie

import_module(f"{FOLDER.name}.streamlit_internals").adjust_server()

app = st.App(FOLDER / "frame" / "script.py", routes=routes(), middleware=[Middleware(cookie)])
