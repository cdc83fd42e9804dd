"""Accuracy on hidden regions of real surveys and panels: `python -m benchmarks.holdout`.

It needs the third-party data in KRIMI_EXTERNAL_DATA. A survey's `splits.csv` lists the regions to hide. In a
panel, each of the last eight months, from its fourth on, hides half of its regions, in turn for 1, 3 or 12
months or for ever. Products left in at least five regions count, with equal weights. Intervals are
nominally 90 %.
"""

import argparse
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import krimi_engine
from benchmarks.engine import print_heading, print_row
from benchmarks.measure import external_data
from krimi_engine.imputation.options import Options
from krimi_engine.io.maps.reading import read_regions
from krimi_engine.parallel.workers import available_cores
from krimi_engine.validation.folds import MIN_KNOWN_REGIONS
from krimi_engine.validation.scores import root_mean_square, score

_DATA = (
    "surveys/italy",
    "surveys/sri-lanka",
    *(f"panels/{name}" for name in ("poland", "afghanistan", "sri-lanka", "yemen")),
)
_MONTHS, _FIRST_MONTH, _GAPS, _NEVER = 8, 4, (1, 3, 12, 0), "never surveyed"


def splits(
    folder: Path, back: int, hiding: int = 0
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame, pd.Series]]:
    """The quotes that are left, those of the scored period, and the kind of each hidden region."""
    quotes = pd.read_csv(folder / "prices.csv", dtype={"region": str, "product": str})
    if "date" not in quotes:
        for _, split in pd.read_csv(folder / "splits.csv", dtype=str).groupby("split"):
            yield quotes[~quotes["region"].isin(split["hidden"])], quotes, pd.Series(_NEVER, split["hidden"])
        return
    month, rng = quotes["date"].rank(method="dense"), np.random.default_rng(2011 + hiding)
    for now in range(max(int(month.max()) - back - _MONTHS + 1, _FIRST_MONTH), int(month.max()) - back + 1):
        surveyed = np.sort(quotes["region"][month == now].unique())
        hidden = rng.choice(surveyed, len(surveyed) // 2, replace=False)
        gaps = pd.Series(np.resize(np.roll(_GAPS, now), len(hidden)), hidden)
        last_kept = now - quotes["region"].map(gaps.clip(upper=now - 1).replace(0, now)).fillna(0)
        yield (
            quotes[month <= last_kept],
            quotes[month == now],
            gaps.map(lambda gap: f"lapsed for {gap:2}" if gap else _NEVER),
        )


def scores(case: tuple[Path, int], method: str, back: int, anew: bool) -> pd.DataFrame:
    """A row for each hidden region of each split."""
    (folder, seed), rows = case, []
    regions = read_regions(folder / "regions.geojson")
    for left, scored, kinds in splits(folder, back, seed * anew):
        prices = scored.groupby(["product", "region"])["price"].mean().unstack()
        known = prices.drop(columns=kinds.index)
        base = known[known.count(axis=1) >= MIN_KNOWN_REGIONS].mean(axis=1)
        survey = krimi_engine.load(left[left["product"].isin(base.index)], regions)
        imputation = krimi_engine.impute(survey, method, m=200, seed=seed, cores=1).imputation
        for region, kind in kinds.items():
            real = prices.loc[base.index, region].dropna()
            if len(real):
                draws = imputation.prices[
                    imputation.basket.index.get_indexer(real.index), :, regions.keys.index(region)
                ].T
                price = score(100 * np.log(draws), 100 * np.log(real.to_numpy())).columns()
                weights = 100 / len(real) / base[real.index].to_numpy()
                index = score(draws @ weights[:, None], real.to_numpy() @ weights[:, None]).columns()
                rows.append(
                    {
                        "kind": kind,
                        "prices": len(real),
                        "squares": np.square(price["error"]).sum(),
                        "prices_held": price["held"].sum(),
                    }
                    | {name: index[name][0] for name in ("error", "crps", "held")}
                )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="Score imputations of hidden regions on real data.")
    parser.add_argument("--data", nargs="+", default=_DATA, help="folders inside KRIMI_EXTERNAL_DATA")
    parser.add_argument("--method", default=Options.method)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument(
        "--back", type=int, default=0, help="score a panel this many months earlier, to compare variants"
    )
    parser.add_argument("--anew", action="store_true", help="hide other regions of a panel for each seed")
    given, home = parser.parse_args(), external_data()
    if home is None:
        raise SystemExit("Name the folder of third-party data in KRIMI_EXTERNAL_DATA.")
    print_heading(
        "Data",
        "Hidden regions",
        "Index coverage %",
        "Index CRPS",
        "Index RMSE",
        "Price coverage %",
        "Price RMSE %",
    )
    work = partial(scores, method=given.method, back=given.back, anew=given.anew)
    with ProcessPoolExecutor(available_cores(), mp_context=multiprocessing.get_context("spawn")) as pool:
        for name in given.data:
            found = pd.concat(pool.map(work, [(home / name, seed) for seed in range(given.seeds)]))
            if found.empty:
                print_row([name, "has no months that early", *[""] * 5])
                continue
            lapsed = found[found["kind"] != _NEVER].assign(kind="lapsed")
            for kind, rows in pd.concat([found, lapsed]).groupby("kind"):
                index = (
                    f"{100 * rows['held'].mean():.1f}",
                    f"{rows['crps'].mean():.3f}",
                    f"{root_mean_square(rows['error']):.2f}",
                )
                per_price = rows[["prices_held", "squares"]].sum() / rows["prices"].sum()
                print_row(
                    [
                        name,
                        f"{kind} ({len(rows) // (1 if given.anew else given.seeds)})",
                        *index,
                        f"{100 * per_price['prices_held']:.1f}",
                        f"{per_price['squares'] ** 0.5:.2f}",
                    ]
                )


if __name__ == "__main__":
    main()
