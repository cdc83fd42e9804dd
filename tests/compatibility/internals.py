"""All that these tests know of the package's inside. This file may follow a refactoring; the data may not."""

import json
from pathlib import Path
from unittest.mock import patch

import typer
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.testing.v1 import AppTest
from streamlit.util import calc_hash

import dashboard
from dashboard.server.routes import routes
from dashboard.state import surveys as served
from dashboard.widgets import component
from krimi_engine.cli.app import build_app

ROUTER = Path(dashboard.__file__).parent / "frame" / "script.py"
FOLDS = ("more-settings", "published-index-fold")


def commands():
    """By name. The empty name is `krimi` itself."""
    root = typer.main.get_command(build_app())
    return {"": root, **root.commands}


def http_routes():
    return routes()


def serve(monkeypatch, survey):
    """As `krimi --prices ...` does."""
    monkeypatch.setattr(served, "_given_at_start", [survey])


def visit(address, query, upload=None):
    """The page at this address with its folds open, and the address of the page that was drawn."""
    component._component.cache_clear()
    app = AppTest.from_file(str(ROUTER), default_timeout=120)
    # AppTest can switch only to pages that are files.
    app._page_hash = calc_hash(address) if address else ""
    app.query_params.update(query)
    for fold in FOLDS:
        app.session_state[fold] = True
    # The search of all installed packages for components would take most of a visit.
    with patch.object(BidiComponentManager, "discover_and_register_components"):
        app.run()
    if upload:
        app.file_uploader[0].set_value((upload.name, upload.read_bytes(), "text/csv")).run()
    drawn = app._registered_pages.get(app._finished_page_script_hash, {})
    return app, drawn.get("url_pathname")


def control_value(app, parameter, language):
    """What the parameter's control shows, or None if the page has no such control."""
    for shown in app.get("bidi_component"):
        if shown.proto.id.endswith((f"-search-{parameter}", f"-checklist-{parameter}")):
            return json.loads(shown.proto.json)["value"]
    # A page that shows one method has a control for the first of `methods`.
    starts = (f"{parameter}-{language}", *([f"method-{language}"] if parameter == "methods" else []))
    state = app.session_state.to_dict()
    return next((state[key] for start in starts for key in sorted(state) if key.startswith(start)), None)
