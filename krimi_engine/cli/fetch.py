"""`krimi fetch`: real prices and their map in one command."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Annotated

import typer

from krimi_engine.cli.console import progress_bar
from krimi_engine.cli.subcommand import OUT_HELP

_LEVEL_HELP = "The level of the map. Default: ADM1, or ADM2 if that has under 15 regions."


def command(
    country: Annotated[str, typer.Argument(help="A three-letter ISO code, such as LKA.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help=OUT_HELP)],
    level: Annotated[str | None, typer.Option(metavar="ADM1|ADM2|ADM3", help=_LEVEL_HELP)] = None,
) -> None:
    """Download a country's World Food Programme prices and its geoBoundaries map."""
    from krimi_engine.fetching.country import fetch_country

    with progress_bar("krimi fetch") as progress:
        found = fetch_country(country, out, level, progress)
    print(f"{found.country_name}, with a map of {found.regions:,} regions (--level chooses another).")
    for source in (found.prices, found.boundaries):
        print(f"{source.name}: {source.publisher}. Licence: {source.licence}")
    words = ["krimi", "--prices", str(out / found.prices.name), "--regions", str(out / found.boundaries.name)]
    quoted = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    print(f"Sources and digests are in {out / 'run-fetch.json'}. Open the prices with:\n\n    {quoted}")
