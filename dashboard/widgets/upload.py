"""A file field whose file stays with the browser when it changes page or language, or reloads."""

from collections.abc import Sequence

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.io.files import Upload

from ..server import holdings, setup
from ..state import visit
from ..streamlit_internals import release_upload
from .text import caption, md, show_error


def _empty_field(key: str) -> None:
    """A file field cannot be emptied, only replaced by a new one."""
    st.session_state[f"upload-{key}-count"] = st.session_state.get(f"upload-{key}-count", 0) + 1


def forget_upload(key: str) -> None:
    holdings.keep(
        visit.secret(), files={name: file for name, file in visit.held().files.items() if name != key}
    )
    _empty_field(key)


def upload(
    key: str, label: Message, *, types: Sequence[str] | None = None, help: Message | None = None
) -> Upload | None:
    """The visitor's file, held in memory and seen by nobody else. Its `sha256` serves in cache keys."""
    if not setup.settings.uploads:
        caption(Message("{label}: this server takes no uploads.", label=label))
        return None
    widget, refusal = (
        f"upload-{key}-{st.session_state.get(f'upload-{key}-count', 0)}",
        f"upload-{key}-refusal",
    )

    def store() -> None:
        """The file moves from Streamlit's memory into the browser's holdings."""
        if (file := st.session_state[widget]) is None:
            return
        try:
            holdings.keep(
                visit.secret(), files=visit.held().files | {key: Upload(file.name, file.getvalue())}
            )
        except InputError as error:
            st.session_state[refusal] = error
        release_upload(file.file_id)
        _empty_field(key)

    with st.container(key=f"upload-{key}", gap="xsmall"):
        st.file_uploader(md(label), types, key=widget, help=md(help) if help else None, on_change=store)
        if error := st.session_state.pop(refusal, None):
            show_error(error)
        if held := visit.held().files.get(key):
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
