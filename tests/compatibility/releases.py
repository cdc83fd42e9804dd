"""The folders of earlier releases, and how a command line and its results are described in them."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

import openpyxl
import pandas as pd
import pyogrio
import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/runs.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def read(path):
    return json.loads(path.read_text("utf-8"))


def each(file, part=None):
    """Parametrise over the entries of this file in every release."""
    return pytest.mark.parametrize(
        ("release", "name", "stored"),
        [
            pytest.param(release, name, stored, id=f"{release.name}-{name}")
            for release in RELEASES
            for name, stored in (read(release / file).get(part, {}) if part else read(release / file)).items()
        ],
    )


def each_result(pattern):
    """Parametrise over stored files, as paths inside their release."""
    return pytest.mark.parametrize(
        ("release", "file"),
        [
            pytest.param(release, path.relative_to(release), id=f"{release.name}-{path.parent.name}")
            for release in RELEASES
            for path in sorted(release.glob(f"results/{pattern}"))
        ],
    )


def describe_flags(command):
    """By first spelling. Positional arguments go by their place."""
    flags, place = {}, 0
    for parameter in command.params:
        kind = parameter.type_descriptor.annotation
        kind = get_args(kind)[0] if get_origin(kind) is list else kind
        choices = list(get_args(kind)) if get_origin(kind) is Literal else None
        positional = parameter.param_type_name == "argument"
        place += positional
        variables = parameter.envvar or []
        flags[f"argument {place}" if positional else parameter.opts[0]] = {
            "spellings": [] if positional else parameter.opts,
            "negations": parameter.secondary_opts,
            "type": "str" if choices else kind.__name__,
            "choices": choices,
            "default": json.loads(json.dumps(parameter.default, default=str)),
            "required": parameter.required,
            "repeatable": parameter.multiple or parameter.nargs == -1,
            "environment": [variables] if isinstance(variables, str) else list(variables),
        }
    return flags


def describe_folder(folder):
    """Each file's columns or keys."""
    return {path.name: sorted(set(_fields(path))) for path in sorted(folder.iterdir())}


def _fields(path):
    match path.suffix:
        case ".csv":
            return pd.read_csv(path, nrows=0, sep=";" if path.stem.endswith("-de") else ",").columns
        case ".parquet":
            return pd.read_parquet(path).columns
        case ".gpkg":
            layers = pyogrio.list_layers(path)[:, 0]
            return [f"{name}.{field}" for name in layers for field in pyogrio.read_info(path, name)["fields"]]
        case ".xlsx":
            return openpyxl.load_workbook(path).sheetnames
        case ".json":
            return _keys(read(path))
    return []


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            # The keys inside these are regions and groups.
            if key not in ("draws", "trends"):
                yield from _keys(item, f"{prefix}{key}.")
