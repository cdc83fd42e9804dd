"""What a validation checks, and how it hides regions."""

from dataclasses import dataclass

from krimi_engine.core.messages import Message
from krimi_engine.core.options import Names, OptionSet, option

DEFAULT_FOLDS = 5
DEFAULT_LAPSE = 3
# Validation takes more imputations than a plain run, as it judges the tails of their distribution.
DEFAULT_IMPUTATIONS = 50


@dataclass(frozen=True)
class ValidationOptions(OptionSet):
    heading = "Validation"
    stored_as = "validation"

    methods: Names = option(
        (), Message("Methods"), "The methods to check.", unset=Message("All"), spellings=("methods", "method")
    )
    hide: str = option(
        "random",
        Message("What is hidden"),
        "Hide scattered regions, whole parts of the map, the latest periods of regions, or single products.",
        choices={
            "random": Message("Scattered regions"),
            "blocks": Message("Whole parts of the map"),
            "latest": Message("The latest periods"),
            "cells": Message("Single products"),
        },
        link="hide",
    )
    lapse: int = option(
        DEFAULT_LAPSE,
        Message("Periods hidden"),
        "With hide set to latest: how many of a region's last periods are hidden.",
        bounds=(1, 240),
        link="lapse",
    )
    folds: int | None = option(
        None,
        Message("Folds"),
        "The number of parts in which the surveyed regions are hidden.",
        unset=Message("{value}", value=DEFAULT_FOLDS),
    )
    groups: Names = option(
        (),
        Message("Product groups"),
        "Score only these groups.",
        unset=Message("All groups"),
        metavar="01,04.1",
    )
