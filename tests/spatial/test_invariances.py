"""What any kriging predictor must satisfy, whatever the points, the model and the solver."""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import special_ortho_group

from krimi_engine.spatial.correlation import FUNCTIONS, Correlation
from krimi_engine.spatial.covariance import CovarianceModel, Observations, Sites
from krimi_engine.tools.points.kriging import GlobalKriging, LocalKriging

examples = settings(max_examples=30, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32 - 1)
factors = st.floats(1e-3, 1e3)


@dataclass(frozen=True)
class Case:
    positions_km: np.ndarray
    values: np.ndarray
    targets_km: np.ndarray
    correlation: Correlation
    nugget: float
    sill: float
    linear_drift: bool
    neighbours: int | None

    def design(self, positions_km):
        drift = positions_km if self.linear_drift else positions_km[:, :0]
        return np.column_stack([np.ones(len(positions_km)), drift])

    def kriged(self):
        observed = Observations(
            Sites.observed(self.positions_km), self.values, self.design(self.positions_km)
        )
        model = CovarianceModel.of_one(self.nugget, (self.sill, self.correlation))
        solver = GlobalKriging(observed, model)
        if self.neighbours:
            # The local solver's own trend is an approximation that depends on the order of the points.
            solver = LocalKriging(observed, model, self.neighbours, solver.trend)
        return solver.points(Sites.new(self.targets_km), self.design(self.targets_km))


@st.composite
def cases(draw):
    """Points in distinct cells of a 10 km grid. Closer ones make a model without nugget singular."""
    rng = np.random.default_rng(draw(seeds))
    cells = np.array(draw(st.lists(st.integers(0, 35), min_size=8, max_size=25, unique=True)))
    positions_km = 10.0 * np.column_stack(divmod(cells, 6)) + rng.uniform(-3, 3, (len(cells), 2))
    return Case(
        positions_km,
        values=rng.normal(10, 2, len(cells)),
        targets_km=rng.uniform(-10, 60, (5, 2)),
        correlation=Correlation(draw(st.sampled_from(FUNCTIONS)), draw(st.floats(5, 30))),
        nugget=draw(st.just(0.0) | st.floats(0.01, 2)),
        sill=draw(st.floats(0.1, 5)),
        linear_drift=draw(st.booleans()),
        neighbours=draw(st.none() | st.integers(2, 7)),
    )


def assert_same(found, expected, shift=0.0, factor=1.0):
    assert_allclose((found.estimate - shift) / factor, expected.estimate, rtol=0, atol=1e-6)
    assert_allclose(found.variance / factor**2, expected.variance, rtol=0, atol=1e-6)


@examples
@given(cases(), st.tuples(*[st.floats(-6000, 6000)] * 2), seeds)
def test_moving_and_turning_the_map_changes_nothing(case, offset_km, seed):
    turn = special_ortho_group.rvs(2, random_state=seed)
    moved = replace(
        case, positions_km=case.positions_km @ turn + offset_km, targets_km=case.targets_km @ turn + offset_km
    )
    assert_same(moved.kriged(), case.kriged())


@examples
@given(cases(), factors)
def test_the_unit_of_distance_changes_nothing(case, factor):
    scaled = replace(
        case,
        positions_km=factor * case.positions_km,
        targets_km=factor * case.targets_km,
        correlation=replace(case.correlation, range_km=factor * case.correlation.range_km),
    )
    assert_same(scaled.kriged(), case.kriged())


@examples
@given(cases(), st.floats(-1e3, 1e3), factors)
def test_estimates_follow_a_linear_change_of_the_values(case, shift, factor):
    changed = replace(
        case, values=shift + factor * case.values, nugget=factor**2 * case.nugget, sill=factor**2 * case.sill
    )
    assert_same(changed.kriged(), case.kriged(), shift, factor)


@examples
@given(cases(), seeds)
def test_the_order_of_the_points_changes_nothing(case, seed):
    order = np.random.default_rng(seed).permutation(len(case.values))
    shuffled = replace(case, positions_km=case.positions_km[order], values=case.values[order])
    assert_same(shuffled.kriged(), case.kriged())


@examples
@given(cases())
def test_without_a_nugget_the_data_are_reproduced_without_error(case):
    found = replace(case, nugget=0.0, targets_km=case.positions_km).kriged()
    assert_allclose(found.estimate, case.values, rtol=0, atol=1e-6)
    assert_allclose(found.variance, 0, atol=1e-6)


@examples
@given(cases())
def test_the_variance_does_not_depend_on_the_values_and_is_at_least_the_nugget(case):
    variance = case.kriged().variance
    assert_allclose(replace(case, values=case.values[::-1] ** 2).kriged().variance, variance)
    assert (variance >= case.nugget - 1e-9).all()
