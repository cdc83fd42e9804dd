"""The data and the fixed parts of the joint model."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from krimi_engine.arrays import Floats, Integers
from krimi_engine.imputation.fields import spatial_field
from krimi_engine.imputation.joint.kernels import Kernels, is_large
from krimi_engine.imputation.method import Report
from krimi_engine.imputation.options import NEIGHBOURS
from krimi_engine.imputation.problem import Problem
from krimi_engine.imputation.separate.priors import slope_prior
from krimi_engine.imputation.separate.ranges import estimate_range
from krimi_engine.messages import Message, Note
from krimi_engine.spatial.geometry import extent_km

RANGES = 4
TREND_SHARES = (0.02, 0.3, 0.8)
_SHARED_TREND = 0.3
POWER = 0.5


@dataclass(frozen=True, eq=False)
class ObservedCells:
    """The cells that have quotes, product by product, as flat arrays."""

    # Positions in a flattened (product, surveyed region) table, and in a (group, surveyed region) one.
    position: Integers
    group_position: Integers
    product: Integers
    # The mean of y, as if all quotes came from the outlets that prices are imputed for.
    value: Floats
    inverse_count: Floats
    starts: Integers

    @classmethod
    def of(cls, problem: Problem, values: Floats) -> "ObservedCells":
        product, place = np.nonzero(problem.seen)
        places = len(problem.surveyed)
        positions = (product * places + place, problem.groups[product] * places + place)
        starts = np.cumsum(problem.region_counts) - problem.region_counts
        return cls(*positions, product, values[product, place], 1 / problem.counts[product, place], starts)

    def product_sums(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self.starts))


@dataclass(frozen=True, eq=False)
class JointModel:
    problem: Problem
    kernels: Kernels
    # One for each field of the kernels; empty for the neighbourhood field.
    ranges_km: tuple[float, ...]
    cells: ObservedCells
    # (product, type)
    outlet_effects: Floats
    # The loading that each product's spread suggests.
    usual_loadings: Floats


def joint_model(problem: Problem, report: Report) -> JointModel:
    large = is_large(problem.surveyed)
    ranges_km = _ranges_km(problem, large, report)
    fields = [spatial_field(problem, range_km) for range_km in ranges_km or (None,)]
    report.notes += [note for field in fields for note in field.notes]
    used = problem.trend.used
    design = problem.trend.design[:, used.any(axis=0)]
    if (used != used[0]).any():
        message = Message(
            "Groups have different trends. Joint KriMI offers the terms of all of them to every field, and "
            "lets the prices decide their weight.",
            "Die Gruppen haben verschiedene Trends. Das gemeinsame KriMI bietet jedem Feld die Terme aller an "
            "und lässt die Preise über ihr Gewicht entscheiden.",
        )
        report.notes.append(Note("trends-united", message))
    trend_shares = (0.0,) if not design.shape[1] else (_SHARED_TREND,) if large else TREND_SHARES
    kernels = Kernels.of(problem.surveyed, fields, design, np.array(trend_shares))

    outlets = problem.outlets
    effects = outlets.expected if problem.noise is None else outlets.effects(problem.noise)
    target = outlets.mix[:, None] if problem.options.outlet == "mix" else 0
    values = problem.values - np.matvec(outlets.shares - target, effects)
    relative = problem.relative_spread / np.median(problem.relative_spread)
    return JointModel(
        problem,
        kernels,
        ranges_km,
        ObservedCells.of(problem, values),
        effects,
        np.maximum(relative, 0.25) ** (POWER - 1),
    )


def _ranges_km(problem: Problem, large: bool, report: Report) -> tuple[float, ...]:
    options = problem.options
    if options.correlation == NEIGHBOURS:
        return ()
    if options.range_km is not None:
        return (options.range_km,)
    if large:
        range_km, note = estimate_range(problem, slope_prior(problem))
        message = Message(
            "With {count:,} surveyed regions, all fields share that range and it is not drawn.",
            "Bei {count:,} erhobenen Regionen teilen alle Felder diese Reichweite; sie wird nicht gezogen.",
            count=len(problem.surveyed),
        )
        report.notes += [note, Note("range-shared", message)]
        return (range_km,)
    positions = problem.regions.positions_km
    extent = extent_km(positions) or 1.0
    spacing = np.median(KDTree(positions).query(positions, k=2)[0][:, 1])
    shortest = np.clip(2 * spacing, extent / 20, extent / 4)
    return tuple(float(f"{km:.2g}") for km in np.geomspace(shortest, 2 * extent, RANGES))
