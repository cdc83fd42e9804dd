"""A file field whose file outlasts a change of page or a reload, and the controls of its reading."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import streamlit as st

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, settings_named
from krimi_engine.core.options import Option
from krimi_engine.io.files import Upload, content_digest
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.io.options import AUTOMATIC, ReadOptions
from krimi_engine.io.regions import Regions

from ..server import holdings, setup
from ..server.cache import cached
from ..state import visit
from ..streamlit_internals import release_upload
from .controls import bound
from .text import caption, md, plain, show_error

Value = TypeVar("Value")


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


def read_with_controls(
    files: Sequence[Upload | None],
    read: Callable[[ReadOptions], Value],
    usual: ReadOptions = AUTOMATIC,
    always: Sequence[str] = (),
) -> Value | None:
    """`read` with the visitor's answers on these files. An error brings the controls that it names along."""
    key = "reading-" + content_digest(*(file.sha256.encode() for file in files if file))[:12]
    answers: dict[str, Any] = visit.held().choices.setdefault(key, {})
    found, named = None, []
    try:
        found = read(replace(usual, **answers))
    except InputError as error:
        show_error(error)
        named = [*settings_named(error.message)]
    reading_controls(key, [*always, *answers, *named], vars(usual) | answers, answers.__setitem__)
    return found


def reading_controls(
    key: str, names: Iterable[str], values: Mapping[str, Any], store: Callable[[str, Any], None]
) -> None:
    """For those of the names that are reading options, under the labels by which messages call them."""
    declared = ReadOptions.declared()
    if options := [declared[name] for name in dict.fromkeys(names) if name in declared]:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            for option in options:
                _reading_control(
                    f"{key}-{option.name}", option, values[option.name], partial(store, option.name)
                )


def _reading_control(key: str, option: Option, value: Any, store: Callable[[Any], None]) -> None:
    label = md(option.label)
    if option.kind == "switch":
        st.toggle(label, **bound(key, value, store))
    elif option.choices:
        texts = {
            "": plain(Message("From the file")),
            **{code: plain(name) for code, name in option.choices.items()},
        }
        st.selectbox(
            label,
            list(texts),
            format_func=texts.__getitem__,
            **bound(key, value or "", lambda code: store(code or None)),
        )
    elif option.kind == "pairs":

        def store_pairs(text: str) -> None:
            parts = (part.partition("=") for part in text.split(";") if part.strip())
            store(tuple((left.strip(), right.strip()) for left, _, right in parts))

        shown = "; ".join(map("=".join, value))
        st.text_input(label, placeholder=f"{option.metavar.lower()}; …", **bound(key, shown, store_pairs))
    else:
        st.text_input(label, **bound(key, value or "", lambda text: store(text.strip() or None)))


def read_map(file: Upload, usual: ReadOptions) -> Regions | None:
    def read(options: ReadOptions) -> Regions:
        return cached(("uploaded-map", file.name, file.sha256, options), lambda: read_regions(file, options))

    return read_with_controls([file], read, usual)
