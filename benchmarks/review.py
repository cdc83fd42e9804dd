"""How many planted errors the top of the review finds: `python -m benchmarks.review`."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

import krimi_engine
from benchmarks.engine import print_heading, print_row
from krimi_engine.core.arrays import Floats
from krimi_engine.survey.model import Survey

PLANTED, REPEATS = 30, 5


def _swapped(price: float) -> float:
    """With its first two digits exchanged."""
    digits, power = f"{price:.5e}".replace(".", "").split("e")
    return float(f"{digits[1]}.{digits[0]}{digits[2:]}e{power}")


ERRORS: dict[str, Callable[[float], float]] = {
    "× 3": lambda price: 3 * price,
    "× 10": lambda price: 10 * price,
    "Swapped digits": _swapped,
}


def ranks(survey: Survey, error: Callable[[float], float], seed: int, order: str) -> Floats:
    """Each planted error's place in the list, from 1, or infinity."""
    prices = survey.quotes["price"].to_numpy(copy=True)
    changeable = np.flatnonzero(
        [error(price) > 0 and not np.isclose(error(price), price) for price in prices]
    )
    planted = np.random.default_rng(seed).choice(changeable, PLANTED, replace=False)
    prices[planted] = [error(price) for price in prices[planted]]
    review = krimi_engine.impute(
        replace(survey, quotes=survey.quotes.assign(price=prices)), "regression"
    ).review.sort_values(order, key=abs, ascending=False, kind="stable")
    places = {
        row: place
        for place, (row, quotes) in enumerate(zip(review["row"], review["quotes"], strict=True), 1)
        if quotes == 1
    }
    return np.array([places.get(row, np.inf) for row in survey.quotes["row"].iloc[planted]])


def main() -> None:
    print(f"{PLANTED} errors of one kind in each of {REPEATS} copies of a built-in survey")
    print_heading(
        "Survey", "Error", "Sorted by", f"In the first {PLANTED}", "In the first 100", "Listed at all"
    )
    for name in ("demo", "demo-months"):
        for (kind, error), order in product(ERRORS.items(), ("effect", "score")):
            found = np.concatenate(
                [ranks(krimi_engine.demo(name), error, seed, order) for seed in range(REPEATS)]
            )
            print_row(
                [
                    f"`{name}`",
                    kind,
                    order,
                    *(f"{100 * np.mean(found <= top):.0f} %" for top in (PLANTED, 100, 1e9)),
                ]
            )


if __name__ == "__main__":
    main()
