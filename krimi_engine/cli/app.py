"""Assembles the subcommands, and turns bad input into a message and status 2."""

import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

from krimi_engine.api.commands import COMMANDS
from krimi_engine.cli import serve
from krimi_engine.cli.flags import flag_words, spelling_as_flags
from krimi_engine.cli.subcommand import OUT_HELP, progress_bar, subcommand
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import spelled
from krimi_engine.core.notes import note_lines

_LEVEL_HELP = "The level of the map. Default: ADM1, or ADM2 if that has under 15 regions."
# A refusal says how the file was opened, since that is often its cause.
_OF_THE_FILE = ("encoding", "sheet")


def _for_a_shell(words: list[str]) -> str:
    return " ".join(map(_for_windows, words)) if os.name == "nt" else shlex.join(words)


def _for_windows(word: str) -> str:
    """The standard library quotes for blanks alone, but cmd and PowerShell also act on & ( ; and the like."""
    if re.fullmatch(r"[\w=:.\\/+-]+", word):
        return word
    return '"' + subprocess.list2cmdline([" " + word])[2:]


def fetch(
    country: Annotated[str, typer.Argument(help="A three-letter ISO code, such as LKA.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help=OUT_HELP)],
    level: Annotated[str | None, typer.Option(metavar="ADM1|ADM2|ADM3", help=_LEVEL_HELP)] = None,
) -> None:
    """Download a country's World Food Programme prices and its geoBoundaries map."""
    from krimi_engine.fetching.country import fetch_country
    from krimi_engine.io.files import FETCH_RECORD

    with progress_bar("krimi fetch") as progress:
        found = fetch_country(country, out, level, progress)
    print(f"{found.country_name}, with a map of {found.regions:,} regions (--level chooses another).")
    for source in (found.prices, found.boundaries):
        print(f"{source.name}: {source.publisher}. Licence: {source.licence}")
    words = ["krimi", "--prices", str(out / found.prices.name), "--regions", str(out / found.boundaries.name)]
    print(f"Sources and digests are in {out / FETCH_RECORD}. Open the prices with:")
    print(f"\n    {_for_a_shell(words)}")


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(serve.command)
    functions = {name: subcommand(command) for name, command in COMMANDS.items()} | {"fetch": fetch}
    for name, function in functions.items():
        # Without a short help, the list of commands would cut each sentence off.
        app.command(name, short_help=function.__doc__)(function)
    return app


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        # Windows gives a file or a pipe its code page, which may lack the letters of a region's name.
        if isinstance(stream, io.TextIOWrapper):
            stays = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if stays else "utf-8", errors="replace")
    # Options of one name have one flag in all commands.
    options = {name: option for command in COMMANDS.values() for name, option in command.options.items()}
    with spelled(spelling_as_flags(options)):
        try:
            # On Windows, the ~ of a formula would otherwise become a home folder.
            build_app()(args=arguments, prog_name="krimi", windows_expand_args=False)
        except InputError as error:
            for line in note_lines(note for note in error.notes if note.warning or note.code in _OF_THE_FILE):
                print(line, file=sys.stderr)
            print(f"Error: {error}", file=sys.stderr)
            for offer in error.offers:
                flags = [
                    word for setting in offer.settings for word in flag_words(options[setting.name], setting)
                ]
                print(f"{offer.outcome}\nTry: {_for_a_shell(flags)}", file=sys.stderr)
            sys.exit(2)
