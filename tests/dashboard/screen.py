"""A browser tab without a browser: what a page says and shows, and the controls that a reader finds."""

import gzip
import io
import json
import re
from html import unescape
from unittest.mock import patch

import pandas as pd
from streamlit.components.v2.bidi_component.main import _make_trigger_id
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.testing.v1 import AppTest
from streamlit.util import calc_hash

from dashboard.server import routes
from dashboard.widgets import component
from tests.compatibility.internals import ROUTER


def fetched(address):
    found = routes._published.look(address.split("/")[-1].removesuffix(".json"))
    return found() if callable(found) else json.loads(gzip.decompress(found))


def csv(table):
    return table.to_csv(index=False).encode()


def readable(text):
    return re.sub(r"<[^>]+>|\*\*|[\\\u2060]", "", unescape(text)).replace("\xa0", " ")


class Screen:
    """Tabs with the same `browser` share its uploads."""

    def __init__(self, path="", browser="browser", **query):
        component._component.cache_clear()
        self.app, self.browser = AppTest.from_file(str(ROUTER), default_timeout=120), browser
        self.app.query_params.update({"v": "1", **query})
        self.app.session_state["secret"] = browser
        self.go(path)

    def run(self, states=None):
        with patch.object(BidiComponentManager, "discover_and_register_components"):
            self.app._run(states) if states else self.app.run()
        assert not self.app.exception, self.app.exception[0].stack_trace
        return self

    def go(self, path, **view):
        self.path, self.app._page_hash = path, calc_hash(path) if path else ""
        if view:
            self.app.session_state["link-state"] |= view
            self.app.query_params.update(view)
        return self.run()

    @property
    def link(self):
        return dict(self.app.session_state["link-state"])

    def reloaded(self):
        return Screen(self.path, self.browser, **self.link)

    def controls(self, kind, label):
        return [each for each in self.app.get(kind) if label in readable(each.label)]

    def press(self, label, number=0):
        self.controls("button", label)[number].click()
        return self.run()

    def set(self, kind, label, value):
        self.controls(kind, label)[0].set_value(value)
        return self.run()

    def upload(self, label, name, content):
        return self.set("file_uploader", label, (name, content, "text/plain"))

    def sheet(self, role):
        return self._parts("sheet")[role]

    def roles(self, role):
        """By heading, as that sheet shows them."""
        return {each["heading"]: each["role"] for each in self.sheet(role)["columns"] if each["role"]}

    def point(self, file, heading=None, **event):
        """Sends what the sheet's script does: `row=`, or a column's heading with `role=` or `value=`."""
        if heading is None:
            event = {"extend": False, **event}
        else:
            event["column"] = [each["heading"] for each in self.sheet(file)["columns"]].index(heading)
        (shown,) = (
            each for each in self.app.get("bidi_component") if each.proto.id.endswith(f"-sheet-{file}")
        )
        states = self.app._tree.get_widget_states()
        states.widgets.add(
            id=_make_trigger_id(shown.proto.id, "events"),
            json_trigger_value=json.dumps([{"event": "event", "value": event}]),
        )
        return self.run(states)

    @property
    def text(self):
        kinds = ("title", "subheader", "markdown", "caption", "info", "warning", "error", "success")
        texts = [each.value for kind in kinds for each in self.app.get(kind)]
        return readable("\n".join([*texts, *(each.proto.body for each in self.app.get("html"))]))

    def _parts(self, kind):
        shown = self.app.get("bidi_component")
        return {
            each.proto.id.split(f"-{kind}-", 1)[1]: json.loads(each.proto.json)
            for each in shown
            if f"-{kind}-" in each.proto.id
        }

    def tables(self):
        """By key: the cells on show, and the download."""
        found = {}
        for key, table in self._parts("table").items():
            content = table["content"] if isinstance(table["content"], dict) else fetched(table["content"])
            found[key] = table["heads"], content["cells"], self._download(table)[1]
        return found

    def figures(self):
        """By title: the words and the table of every map's and chart's download."""
        charts = [json.loads(each.proto.spec)["layout"]["meta"] for each in self.app.get("plotly_chart")]
        found = [self._download(shown) for shown in (*self._parts("map").values(), *charts)]
        return {words["title"]: (words, table) for words, table in found}

    def _download(self, shown):
        words = fetched(shown["figure"])
        dialect = {"sep": ";", "decimal": ","} if self.link.get("lang") == "de" else {}
        return words, pd.read_csv(io.StringIO(words["csv"]), dtype={"Key": str}, **dialect)
