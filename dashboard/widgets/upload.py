"""A file field whose file outlasts a change of page or a reload."""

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
    return next(iter(uploads(key, label, types=types, help=help, several=False)), None)


def uploads(
    key: str,
    label: Message,
    *,
    types: Sequence[str] | None = None,
    help: Message | None = None,
    several: bool = True,
) -> list[Upload]:
    """As `upload`. Of `several` files, a new one replaces only one of the same name."""
    if not setup.settings.uploads:
        caption(Message("{label}: this server takes no uploads.", label=label))
        return []
    widget, refusal = (
        f"upload-{key}-{st.session_state.get(f'upload-{key}-count', 0)}",
        f"upload-{key}-refusal",
    )

    def store() -> None:
        """The files move from Streamlit's memory into the browser's holdings."""
        if not (given := st.session_state[widget]):
            return
        files = given if several else [given]
        new = {f"{key}/{file.name}" if several else key: Upload(file.name, file.getvalue()) for file in files}
        try:
            holdings.keep(visit.secret(), files=visit.held().files | new)
        except InputError as error:
            st.session_state[refusal] = error
        for file in files:
            release_upload(file.file_id)
        _empty_field(key)

    held = {slot: file for slot, file in visit.held().files.items() if slot.partition("/")[0] == key}
    with st.container(key=f"upload-{key}", gap="xsmall"):
        st.file_uploader(
            md(label),
            types,
            accept_multiple_files=several,
            key=widget,
            help=md(help) if help else None,
            on_change=store,
        )
        if error := st.session_state.pop(refusal, None):
            show_error(error)
        with st.container(horizontal=True, gap="small"):
            for number, (slot, file) in enumerate(held.items()):
                st.button(
                    md(Message("In use: {file} (remove)", file=file.name)),
                    key=f"{widget}-remove" + f"-{number}" * several,
                    icon=":material/close:",
                    type="tertiary",
                    on_click=forget_upload,
                    args=(slot,),
                )
    return list(held.values())
