"""A reader wanders through the pages' own controls. Nothing that was decided is lost on the way."""

import gc
import json
from random import Random
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from dashboard.server import holdings, routes
from dashboard.server.cache import BoundedCache
from dashboard.state import surveys
from krimi_engine.survey.model import Survey
from tests.dashboard.screen import Screen, fetched
from tests.imputation.surveys import grid_map
from tests.imputation.test_panel import panel

DECISIONS = ("survey", "leave_out", "confirm", "added", "weights", "period")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(surveys, "_given_at_start", [])
    monkeypatch.setattr(holdings, "_by_secret", {})
    rng, quotes = np.random.default_rng(0), panel(months=3, products=4, regions=12)
    quotes["group"] = np.where(quotes["product"].isin(sorted({*quotes["product"]})[:2]), "01", "07")
    quotes.loc[rng.choice(len(quotes), 14, replace=False), "price"] *= 3
    quotes.to_csv(tmp_path / "prices.csv", index=False)
    regions = grid_map(4, income=np.arange(16.0) % 5)
    regions.to_file(tmp_path / "map.geojson")
    west, south, east, north = regions.to_crs(4326).total_bounds
    lon, lat = rng.uniform(west, east, 60), rng.uniform(south, north, 60)
    rents = pd.DataFrame(
        {"lon": lon, "lat": lat, "price": (8 + lon - west + rng.normal(0, 0.2, 60)).round(2)}
    )
    rents.to_csv(tmp_path / "rents.csv", index=False)
    return tmp_path


def decisions(screen):
    return {name: screen.link[name] for name in DECISIONS if name in screen.link}


def give(screen, label, file):
    return screen.upload(label, file.name, file.read_bytes())


def bring(screen, folder):
    give(screen.go("upload"), "Prices", folder / "prices.csv")
    return give(screen, "Boundaries", folder / "map.geojson").press("Show the price map")


def review(screen, folder, rng):
    if screen.go("review").controls("text_input", "Reason"):
        screen.controls("text_input", "Reason")[0].set_value(f"reason {rng.random():.4f}")
        screen.press(rng.choice(["Leave out", "Confirm"]))
    return screen, {"leave_out", "confirm"}


def add_rent(screen, folder, rng):
    screen.go("points", pt_data="own", pt_view="districts", pt_share=str(rng.randrange(5, 40)))
    give(screen, "", folder / "rents.csv")
    return screen.press("Update it" if "added" in screen.link else "Add to the survey"), {"added"}


def weigh(screen, folder, rng):
    if screen.go("choices", topic="weights").controls("button", "Use these weights"):
        return screen.press("Use these weights"), {"weights"}
    return screen.set("text_input", "Its share of the basket", str(rng.randrange(20, 80))), {"weights"}


def change_period(screen, folder, rng):
    (slider,) = screen.go("district").controls("select_slider", "Period")
    slider.set_value(rng.choice(["2024-02", "2024-03"]))
    return screen.run(), {"period"}


def try_the_example(screen, folder, rng):
    own = screen.link["survey"]
    screen.go("data").set("selectbox", "Survey", "us-rents")
    assert set(decisions(screen)) == {"survey"}
    return screen.set("selectbox", "Survey", own), set()


def upload_again(screen, folder, rng):
    return bring(screen, folder), set()


def reload(screen, folder, rng):
    return screen.go("data").reloaded(), set()


def undo(screen, folder, rng):
    before = decisions(screen)
    rng.choice([review, weigh, add_rent])(screen, folder, rng)
    return screen.press("Undo the last step") if decisions(screen) != before else screen, set()


def shown_index(screen):
    return screen.go("district").figures()["Price index"][1].iloc[:, 2:5].to_numpy()


@pytest.mark.parametrize("seed", ["quick", *(f"thorough-{number}" for number in range(5))])
def test_a_random_walk_keeps_every_decision_and_its_settings_repeat_it(folder, krimi, seed):
    rng = Random(seed)
    screen = bring(Screen("upload", methods="regression", m="4"), folder)
    steps = [review, review, add_rent, weigh, change_period, try_the_example, upload_again, reload, undo]
    for step in rng.sample(steps, len(steps)):
        before = decisions(screen)
        screen, changed = step(screen, folder, rng)
        after = decisions(screen)
        assert not screen.app.error, step
        assert {name for name in DECISIONS if before.get(name) != after.get(name)} <= changed, step
        for name in ("leave_out", "confirm"):
            assert json.loads(before.get(name, "{}")).items() <= json.loads(after.get(name, "{}")).items()
    assert {"added", "weights"} <= set(after) and {"leave_out", "confirm"} & set(after)

    shown, offered = shown_index(screen), {}
    with patch(
        "streamlit.download_button", lambda _, data, file_name, **__: offered.update({file_name: data})
    ):
        screen.go("download")
    settings = folder / "settings.json"
    settings.write_bytes(offered[settings.name]())
    status, _, errors = krimi("impute", "--config", settings, "--out", folder / "out")
    assert status == 0, errors
    np.testing.assert_allclose(
        pd.read_csv(folder / "out/index.csv")[["index", "lower", "upper"]], shown, 1e-6
    )

    elsewhere = give(Screen("upload", "another browser"), "Its settings.json", settings)
    np.testing.assert_allclose(shown_index(bring(elsewhere, folder)), shown, 1e-9)
    assert decisions(elsewhere).keys() == after.keys()


@pytest.mark.parametrize("how", ["button", "expiry"])
def test_forgotten_files_leave_nothing_in_memory_or_at_an_address(folder, how, monkeypatch):
    def own_surveys():
        gc.collect()
        return [one for one in gc.get_objects() if type(one) is Survey and "Secret tea" in one.basket.index]

    def served():
        tokens = [*routes._published._entries]
        pictures = [token for token in tokens if isinstance(routes._published.look(token), routes._Picture)]
        return [token for token in tokens if token in pictures or "R0013" in json.dumps(fetched(token))]

    prices = folder / "prices.csv"
    prices.write_text(prices.read_text().replace("P0", "Secret tea"))
    monkeypatch.setattr(routes, "_published", BoundedCache(10**8, 1000))
    screen = bring(Screen("upload", methods="regression", m="4", browser=how), folder)
    review(screen, folder, Random(0))
    for path in ("district", "time", "download"):
        screen.go(path)
    screen.set("select_slider", "Period", "2023-02")
    assert len(own_surveys()) > 1 and served()
    if how == "button":
        screen.go("upload").press("Forget my files")
    else:
        holdings._by_secret[how].used_at = -1e9
        holdings.forget_expired()
        screen.go("about")
    assert not served() and not own_surveys()
