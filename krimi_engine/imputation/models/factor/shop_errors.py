"""Draws of the errors that the products of a region share, in the notation of `shops`."""

from math import log, sqrt

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.models.factor.compiling import compiled, draw_from_logs
from krimi_engine.imputation.models.factor.fields import independent_variance
from krimi_engine.imputation.models.factor.setup import COMPONENTS, QuotedCells, Shops
from krimi_engine.imputation.models.factor.state import SHOP_SCALE, State

# θ is drawn among this many neighbours on its grid.
_WINDOW = 8


@compiled
def subtract_shop_errors(cells: QuotedCells, shops: Shops, effects: Floats, out: Floats) -> None:
    """out = y − Λz."""
    for cell in range(len(out)):
        out[cell] = cells.value[cell]
    for cell in range(len(shops.loadings)):
        for component in range(COMPONENTS):
            out[cell] -= shops.loadings[cell, component] * effects[cells.place[cell], component]


@compiled
def draw_shop_effects(
    cells: QuotedCells,
    shops: Shops,
    state: State,
    residuals: Floats,
    weights: Floats,
    rng: np.random.Generator,
) -> None:
    """θ and z, with the independent parts of f and every h_g integrated out.

    Given the levels, z could hardly move: a shop that supplies everything looks just like its region. With
    the precision A and score t of `_evidence`, p(θ | ·) ∝ p(θ) Π_r |I + θA|^(−1/2) exp(t'Ct / 2) and
    z ~ N(Ct, C), where C = (A + I/θ)⁻¹.

    Parameters
    ----------
    residuals, weights : ndarray of shape (cell,)
        y less x_j and the structured parts of the levels, and 1/ω.
    """
    evidence, root = (
        _evidence(cells, shops, state, residuals, weights),
        np.empty((COMPONENTS + 1, COMPONENTS)),
    )
    first = -int(rng.random() * _WINDOW)
    for scale in shops.scales:
        first += scale < state.scalars[SHOP_SCALE]
    first, last = max(first, 0), min(first + _WINDOW, len(shops.scales))
    log_density = np.zeros(last - first)
    for at in range(first, last):
        for place in range(len(evidence)):
            log_density[at - first] += _factorise(evidence[place], shops.scales[at], root)
    state.scalars[SHOP_SCALE] = shops.scales[first + draw_from_logs(log_density, rng)]
    for place in range(len(evidence)):
        _factorise(evidence[place], state.scalars[SHOP_SCALE], root)
        for row in range(COMPONENTS - 1, -1, -1):
            value = root[COMPONENTS, row] + rng.standard_normal() * sqrt(root[row, row])
            for later in range(row + 1, COMPONENTS):
                value -= root[later, row] * state.shop_effects[place, later]
            state.shop_effects[place, row] = value / root[row, row]


@compiled
def _evidence(cells: QuotedCells, shops: Shops, state: State, residuals: Floats, weights: Floats) -> Floats:
    """(place, component + 1, component): what a region's data say of z, as A's lower triangle above t.

    With X_g = Σ_j b_j Λ_j / ω_j, the independent variance τ_g of h_g, s_g = 1 / (1 + d_g τ_g),
    x = Σ_g a_g s_g X_g and 1/V = 1/τ_f + Σ_g a_g² s_g d_g:

        A = Σ_j Λ_j Λ_j' / ω_j − Σ_g τ_g s_g X_g X_g' − V x x'
        t = Σ_j Λ_j residual_j / ω_j − Σ_g τ_g s_g c_g X_g − V x Σ_g a_g s_g c_g
    """
    products, groups, places = len(state.loadings), len(state.group_loadings), len(state.shop_effects)
    evidence = np.zeros((places, COMPONENTS + 1, COMPONENTS))
    # X_g and c_g side by side.
    cross, precision = np.zeros((places, groups, COMPONENTS + 1)), np.zeros((places, groups))
    for product in range(products):
        group, loading = cells.groups[product], state.loadings[product]
        for cell in range(cells.bounds[product], cells.bounds[product + 1]):
            place, weight, residual = cells.place[cell], weights[cell], residuals[cell]
            for row in range(COMPONENTS):
                weighted = weight * shops.loadings[cell, row]
                for column in range(row + 1):
                    evidence[place, row, column] += weighted * shops.loadings[cell, column]
                evidence[place, COMPONENTS, row] += weighted * residual
                cross[place, group, row] += weighted * loading
            cross[place, group, COMPONENTS] += weight * loading * residual
            precision[place, group] += weight * loading**2
    for place in range(places):
        terms, shared_precision = np.zeros(COMPONENTS + 1), 1 / independent_variance(state, products)
        for group in range(groups):
            variance, loading = independent_variance(state, products + 1 + group), state.group_loadings[group]
            shrinkage = 1 / (1 + precision[place, group] * variance)
            if precision[place, group]:
                _add_outer_product(evidence[place], cross[place, group], -variance * shrinkage)
            shared_precision += loading**2 * shrinkage * precision[place, group]
            for row in range(COMPONENTS + 1):
                terms[row] += loading * shrinkage * cross[place, group, row]
        _add_outer_product(evidence[place], terms, -1 / shared_precision)
    return evidence


@compiled
def _add_outer_product(evidence: Floats, terms: Floats, weight: float) -> None:
    for row in range(COMPONENTS + 1):
        for column in range(COMPONENTS):
            evidence[row, column] += weight * terms[row] * terms[column]


@compiled
def _factorise(evidence: Floats, scale: float, root: Floats) -> float:
    """Gaussian elimination of A + I/θ and t into `root`. Returns the region's log likelihood of θ."""
    for row in range(COMPONENTS + 1):
        for column in range(COMPONENTS):
            root[row, column] = evidence[row, column] + (row == column) / scale
    determinant, squares = 1.0, 0.0
    for pivot in range(COMPONENTS):
        inverse = 1 / root[pivot, pivot]
        determinant *= scale * root[pivot, pivot]
        squares += root[COMPONENTS, pivot] ** 2 * inverse
        for row in range(pivot + 1, COMPONENTS + 1):
            for column in range(pivot + 1, min(row + 1, COMPONENTS)):
                root[row, column] -= root[row, pivot] * inverse * root[column, pivot]
    return (squares - log(determinant)) / 2
