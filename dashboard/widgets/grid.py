"""Columns of equal width."""

import streamlit as st

from ..streamlit_internals import Container


def grid(count: int, key: str, per_row: int = 3) -> list[Container]:
    across = count if count <= per_row else 2 if count == 4 else 3
    with st.container(key=f"grid-{key}"):
        return [cell for _ in range(0, count, across) for cell in st.columns(across)][:count]
