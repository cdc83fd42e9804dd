"""Columns of equal width, three to a row."""

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

PER_ROW = 3


def grid(count: int, key: str) -> list[DeltaGenerator]:
    across = 2 if count == 4 else min(count, PER_ROW)
    with st.container(key=f"grid-{key}"):
        return [cell for _ in range(0, count, across) for cell in st.columns(across)][:count]
