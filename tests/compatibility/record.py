"""Store what a release offers and writes: `python -m tests.compatibility.record FOLDER`.

Start tests/compatibility/<commit> with a copy of the last release's inputs/, runs.json, api.json and
dashboard.json, and add what is new. This adds flags.json, outputs.json and results/. A released folder is
never recorded again or edited.
"""

import contextlib
import json
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from krimi_engine.cli.app import main
from tests.compatibility.internals import commands
from tests.compatibility.releases import describe_flags, describe_folder, read


def write_by_line(path, groups):
    lines = {
        name: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in group.items())
        for name, group in groups.items()
    }
    text = ",\n".join(f"{json.dumps(name)}: {{\n{body}\n}}" for name, body in lines.items())
    path.write_text(f"{{\n{text}\n}}\n", "utf-8")


def record(release):
    (release / "results").mkdir()
    outputs = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(release / "inputs", "inputs")
        for name, run in read(release / "runs.json").items():
            out, kept = Path("results", name), release / "results" / name
            try:
                main([*shlex.split(run["command"]), "--out", str(out)])
            except SystemExit as stopped:
                if stopped.code:
                    raise
            outputs[name] = describe_folder(out)
            for file in run.get("keep", ()):
                kept.mkdir(exist_ok=True)
                shutil.copy(out / file, kept)
            if run.get("settings_fix_the_index"):
                pd.read_csv(out / "index.csv", dtype=str)[["region", "index"]].to_csv(
                    kept / "index.csv", index=False
                )
    write_by_line(release / "outputs.json", outputs)
    flags = {name or "krimi": describe_flags(command) for name, command in commands().items()}
    write_by_line(release / "flags.json", flags)


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
