"""run.py decides when to install and with what. The installers themselves are replaced by a record."""

import ast
import importlib.util
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def script(tmp_path):
    for name in ("run.py", "pyproject.toml", "requirements.txt"):
        shutil.copy(ROOT / name, tmp_path)
    spec = importlib.util.spec_from_file_location("run", tmp_path / "run.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def installs(script):
    targets = []

    def install(target):
        targets.append(target)
        Path(script.program("krimi")).touch()

    script.install = install
    return targets


def test_it_needs_only_the_standard_library_and_an_old_python_can_read_its_advice():
    tree = ast.parse((ROOT / "run.py").read_text("utf-8"), feature_version=(3, 8))
    imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    imported |= {name.name for node in ast.walk(tree) if isinstance(node, ast.Import) for name in node.names}
    assert imported <= sys.stdlib_module_names


def test_it_installs_again_only_for_new_requirements_or_extras(script, installs):
    script.prepare(set())
    script.prepare(set())
    script.prepare({"test"})
    script.prepare(set())
    with (script.ROOT / "pyproject.toml").open("a") as settings:
        settings.write("\n[tool.other]\nsetting = 1\n")
    script.prepare({"test"})
    assert installs == [".", ".[test]"]
    with (script.ROOT / "requirements.txt").open("a") as requirements:
        requirements.write("six\n")
    script.prepare(set())
    assert installs == [".", ".[test]", ".[test]"]


def test_an_environment_that_lost_its_python_is_made_anew(script, installs):
    script.prepare(set())
    Path(script.program("python")).unlink()
    script.prepare(set())
    assert installs == [".", "."]


def test_an_unknown_extra_is_refused(script):
    with pytest.raises(SystemExit, match=r"no extra lnit\. Choose from .*lint"):
        script.main(["setup", "lnit"])


@pytest.mark.parametrize(
    ("own_index", "working", "tried", "said"),
    [
        (False, "uv", ["uv"], "Installing what KriMI needs"),
        (False, "pip", ["uv", "pip"], "uv did not work here"),
        (True, "pip", ["pip"], "index of its own"),
    ],
)
def test_pip_steps_in_where_uv_cannot(script, capsys, own_index, working, tried, said):
    called = []
    script.find_pip, script.find_uv, script.has_own_index = lambda: ["pip"], lambda: "uv", lambda _: own_index
    script.succeeds = lambda name, *_: called.append(name) or name == working
    script.install(".")
    assert called == tried
    assert said in capsys.readouterr().err


def test_a_failed_installation_is_not_remembered_as_done(script):
    script.find_pip, script.find_uv, script.has_own_index = lambda: ["absent"], lambda: None, lambda _: False
    with pytest.raises(SystemExit, match="installation failed"):
        script.prepare(set())
    assert not script.STAMP.exists()


@pytest.mark.parametrize(
    ("index_answers", "cause"), [(True, "ready-made build"), (False, "network or proxy")]
)
def test_wheels_are_preferred_and_a_failure_names_its_real_cause(script, index_answers, cause):
    commands = []
    script.find_pip, script.find_uv, script.has_own_index = lambda: ["pip"], lambda: None, lambda _: True
    script.succeeds = lambda *command, **_: (
        commands.append(command) or (command[1] == "index" and index_answers)
    )
    with pytest.raises(SystemExit, match=cause):
        script.install(".")
    assert {"--prefer-binary", "--only-binary=pyproj"} <= set(commands[0])
