"""Assembles the subcommands, and turns bad input into a message and status 2."""

import io
import sys

import typer

from krimi_engine.cli import disaggregate, hedonic, impute, krige, serve, validate
from krimi_engine.core.errors import InputError

# Each module imports the engine inside its `command`, so that `--help` is quick.
SUBCOMMANDS = {
    "impute": impute.command,
    "validate": validate.command,
    "krige": krige.command,
    "hedonic": hedonic.command,
    "disaggregate": disaggregate.command,
}


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(serve.command)
    for name, command in SUBCOMMANDS.items():
        app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        # A pipe's code page, as on Windows, may lack the letters of a region's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        build_app()(args=arguments, prog_name="krimi")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
