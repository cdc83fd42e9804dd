"""Assembles the subcommands, and turns bad input into a message and status 2."""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from krimi_engine.messages import InputError

# Each module has a function `command`, and imports the engine inside it so that `--help` is quick.
SUBCOMMANDS = ("impute", "validate", "krige", "hedonic", "disaggregate")


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(import_module("krimi_engine.cli.serve").command)
    for name in SUBCOMMANDS:
        if find_spec(f"krimi_engine.cli.{name}"):
            app.command(name)(import_module(f"krimi_engine.cli.{name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    try:
        build_app()(args=arguments, prog_name="krimi")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
