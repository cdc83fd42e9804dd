"""The script that Streamlit runs for every click.

A script belongs to no package, so it finds the dashboard by the folder's name: `dashboard` in a checkout, and
`krimi_dashboard` once installed. Beside a folder `pages`, Streamlit misses a server's first deep link.
"""

from importlib import import_module
from pathlib import Path

import_module(f"{Path(__file__).resolve().parents[1].name}.frame.router").main()
