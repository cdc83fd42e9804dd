"""Assembles the subcommands, and turns bad input into a message and status 2."""

import io
import sys

import typer

from krimi_engine.api.commands import COMMANDS
from krimi_engine.cli import fetch, serve
from krimi_engine.cli.flags import spelling_as_flags
from krimi_engine.cli.subcommand import subcommand
from krimi_engine.core.errors import InputError
from krimi_engine.core.notes import note_lines
from krimi_engine.core.spelling import spelled


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(serve.command)
    for name, command in COMMANDS.items():
        app.command(name)(subcommand(command))
    app.command("fetch")(fetch.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        # A pipe's code page, as on Windows, may lack the letters of a region's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Options of one name have one flag in all commands.
    options = {name: option for command in COMMANDS.values() for name, option in command.options.items()}
    with spelled(spelling_as_flags(options)):
        try:
            # On Windows, the ~ of a formula would otherwise become a home folder.
            build_app()(args=arguments, prog_name="krimi", windows_expand_args=False)
        except InputError as error:
            for line in note_lines(note for note in error.notes if note.warning):
                print(line, file=sys.stderr)
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
