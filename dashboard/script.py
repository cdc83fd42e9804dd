"""The script that Streamlit runs for every click.

A script belongs to no package, so it finds the dashboard by the folder's name: `dashboard` in a checkout, and
`krimi_dashboard` once installed.
"""

from importlib import import_module
from pathlib import Path

import_module(f"{Path(__file__).resolve().parent.name}.frame.router").main()
