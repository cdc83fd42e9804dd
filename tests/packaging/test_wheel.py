"""The wheel is built and unpacked, and run on this environment's libraries with the checkout out of reach."""

import configparser
import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import uv
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]
# The tests share one build.
pytestmark = pytest.mark.xdist_group("wheel")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    with zipfile.ZipFile(
        next(WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"]))
    ) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def python(installed, folder, code, *arguments):
    """-S skips the .pth file through which an editable install finds the checkout."""
    paths = [str(installed), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONUTF8": "1"}
    command = [sys.executable, "-S", "-c", code, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def files(folder):
    return {
        file.relative_to(folder)
        for file in folder.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }


def test_the_wheel_has_two_packages_and_carries_data_and_assets(installed):
    assert {path.name for path in installed.iterdir() if path.suffix != ".dist-info"} == {
        "krimi_engine",
        "krimi_dashboard",
    }
    data = {file for file in files(ROOT / "data") if file.suffix != ".py"}
    assert files(installed / "krimi_engine/_data") == data
    assert files(installed / "krimi_engine/_assets") == files(ROOT / "assets")
    assert files(installed / "krimi_dashboard") == files(ROOT / "dashboard")


def test_the_wheel_requires_what_requirements_txt_lists(installed):
    metadata = next(installed.glob("*.dist-info/METADATA")).read_text("utf-8").splitlines()
    required = [line for line in metadata if line.startswith("Requires-Dist") and "extra ==" not in line]
    listed = [line for line in (ROOT / "requirements.txt").read_text().splitlines() if line[:1].isalpha()]
    assert len(required) == len(listed) > 0


def test_krimi_from_the_wheel_works_in_another_folder(installed, tmp_path):
    entries = configparser.ConfigParser()
    entries.read(next(installed.glob("*.dist-info/entry_points.txt")))
    module, function = entries["console_scripts"]["krimi"].split(":")
    code = f"import {module} as app; print(app.__file__); app.{function}()"
    flags = ["--method", "regression", "--export", "report", "--out", "out"]
    assert python(installed, tmp_path, code, "impute", *flags).startswith(str(installed))
    assert len(pd.read_csv(tmp_path / "out/index.csv")) == 96
    assert (tmp_path / "out/report.html").stat().st_size > 10_000


def test_the_dashboard_from_the_wheel_draws_a_page(installed, tmp_path):
    code = """
import krimi_dashboard as dashboard
from streamlit.testing.v1 import AppTest
page = AppTest.from_file(dashboard.__path__[0] + "/frame/script.py", default_timeout=300)
page.query_params["methods"] = "regression"
page.run()
assert not page.exception, page.exception
print(dashboard.__file__, page.title[0].value)
"""
    assert python(installed, tmp_path, code).startswith(str(installed))


@pytest.fixture(scope="module")
def from_git(tmp_path_factory):
    """What `pip install git+file://…` gives, without the dependencies."""
    if not (ROOT / ".git").exists():
        pytest.skip("needs the repository")
    site = tmp_path_factory.mktemp("git") / "site"
    flags = ["--quiet", "--no-cache", "--no-deps", "--no-build-isolation", "--python", sys.executable]
    subprocess.run(
        [uv.find_uv_bin(), "pip", "install", *flags, "--target", site, f"krimi @ git+{ROOT.as_uri()}"],
        check=True,
    )
    return site


@pytest.mark.parametrize("source", ["installed", "from_git"])
def test_every_built_in_survey_opens_outside_the_checkout(request, tmp_path, source):
    code = """
import krimi_engine as krimi
from krimi_engine.survey.options import EXAMPLES
print(krimi.__file__, [len(krimi.impute(krimi.demo(name), "regression").index) for name in EXAMPLES])
"""
    site = request.getfixturevalue(source)
    assert python(site, tmp_path, code).strip() == f"{site / 'krimi_engine' / '__init__.py'} [96, 96, 256]"
