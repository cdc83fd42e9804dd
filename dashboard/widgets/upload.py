"""A file field whose file stays when the visitor changes page or language."""

from collections.abc import Sequence

import streamlit as st

from krimi_engine.core.messages import Message
from krimi_engine.io.files import Upload

from .text import md

_FILES = "uploaded-files"


def _files() -> dict[str, Upload]:
    files: dict[str, Upload] = st.session_state.setdefault(_FILES, {})
    return files


def forget_upload(key: str) -> None:
    _files().pop(key, None)
    # A file field cannot be emptied, only replaced by a new one.
    st.session_state[f"upload-{key}-count"] = st.session_state.get(f"upload-{key}-count", 0) + 1


def upload(
    key: str, label: Message, *, types: Sequence[str] | None = None, help: Message | None = None
) -> Upload | None:
    """The visitor's file, held in memory and seen by nobody else. Its `sha256` serves in cache keys."""
    widget = f"upload-{key}-{st.session_state.get(f'upload-{key}-count', 0)}"

    def store() -> None:
        if (file := st.session_state[widget]) is None:
            _files().pop(key, None)
        else:
            _files()[key] = Upload(file.name, file.getvalue())

    with st.container(key=f"upload-{key}", gap="xsmall"):
        shown = st.file_uploader(
            md(label), types, key=widget, help=md(help) if help else None, on_change=store
        )
        held = _files().get(key)
        if held and shown is None:
            remove = Message("In use: {file} (remove)", file=held.name)
            st.button(
                md(remove),
                key=f"{widget}-remove",
                icon=":material/close:",
                type="tertiary",
                on_click=forget_upload,
                args=(key,),
            )
    return held
