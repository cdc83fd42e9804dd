"""The table of all options. `python -m krimi_engine.cli.reference` rewrites docs/options.md."""

from itertools import groupby
from pathlib import Path

from krimi_engine.api.commands import COMMANDS
from krimi_engine.cli.flags import flag_names, help_text, metavar, negated
from krimi_engine.cli.subcommand import CONFIG_HELP, OUT_HELP
from krimi_engine.core.options import Option

PAGE = Path(__file__).parents[2] / "docs" / "options.md"
_HEAD = f"""# Options

Each option is a flag of the [commands](commands.md), a keyword in [Python](python.md) and, where the table
names one, a parameter of the [dashboard's](dashboard.md) links. This page is made from the options'
declarations by `python -m krimi_engine.cli.reference`.

Every command takes two further flags:

- `--out DIR`: {OUT_HELP}
- `--config FILE`: {CONFIG_HELP}
"""


def reference() -> str:
    """A section for each part of each set of options, with the commands that take it."""
    page = [_HEAD]
    for kind in dict.fromkeys(kind for command in COMMANDS.values() for kind in command.option_sets):
        takers = [command for command in COMMANDS.values() if kind in command.option_sets]
        parts = list(dict.fromkeys(option.part for option in kind.declared().values()))
        ordered = sorted(kind.declared().values(), key=lambda option: parts.index(option.part))
        for part, options in groupby(ordered, lambda option: option.part):
            page.append(f"## {part} ({', '.join(command.name for command in takers)})\n")
            page.append("| Flag | Keyword | Link | Meaning | Default |\n|---|---|---|---|---|")
            for option in options:
                exceptions = [
                    f"{command.name}: {command.defaults[option.name]}"
                    for command in takers
                    if option.name in command.defaults
                ]
                if without := [command.name for command in takers if option.name in command.without]:
                    exceptions.append(f"not in {', '.join(without)}")
                page.append(_row(option, "; ".join(filter(None, [_default(option), *exceptions]))))
            page.append("")
    return "\n".join(page)


def _default(option: Option) -> str:
    if option.required:
        return "Required"
    if option.kind == "switch":
        return "On" if option.default else "Off"
    return str(option.unset or "") if option.default in (None, (), "") else f"`{option.default}`"


def _row(option: Option, default: str) -> str:
    flags = flag_names(option)
    if option.kind != "switch":
        flags[-1] += f" {metavar(option)}"
    elif option.default:
        flags.append(negated(flags[0]))
    link = f"`{option.link}`" if option.link else ""
    meaning = help_text(option).replace("*", r"\*")
    cells = [", ".join(f"`{flag}`" for flag in flags), f"`{option.name}`", link, meaning, default]
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8", newline="\n")
