"""The Streamlit dashboard. It shows what `krimi_engine` computes."""
