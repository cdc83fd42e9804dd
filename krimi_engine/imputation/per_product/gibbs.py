"""The thesis's Gibbs sampler (7.3.2, 7.4.1), with its full conditionals corrected."""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.imputation.per_product.batches import Batch
from krimi_engine.imputation.per_product.model import ProductModel
from krimi_engine.imputation.per_product.priors import SHAPE
from krimi_engine.parallel.workers import stop_if_abandoned

CHAINS = 2
SWEEPS = 1000


@dataclass(frozen=True, eq=False)
class Chains:
    """σ² and τ² as (product, chain, sweep), in units of y. `sill` is 0 without a field."""

    noise: Floats
    sill: Floats

    def thinned(self, m: int) -> tuple[Floats, Floats]:
        """λ and σ² at m evenly spaced sweeps."""
        noise, sill = (trace.reshape(len(trace), -1) for trace in (self.noise, self.sill))
        sweeps = np.linspace(noise.shape[1] - 1, 0, m, endpoint=False).round().astype(int)
        return sill[:, sweeps] / noise[:, sweeps], noise[:, sweeps]


def run_chains(model: ProductModel, batch: Batch, rng: np.random.Generator) -> Chains:
    """β is drawn with γ integrated out: drawn in turn, the intercept and the mean of γ would hardly move.

    The work is done in the eigenbasis of the field, where γ has independent coordinates. It shares no
    algebra with the exact draws, so that each can test the other.
    """
    products, slots, coefficients = batch.design.shape
    covariance = (
        np.zeros((len(model.problem.surveyed),) * 2)
        if model.field is None
        else model.field.surveyed_covariance
    )
    eigenvalues, vectors = np.linalg.eigh(batch.covariance(covariance))
    # The rank of R: padding, coinciding regions and a basis of few knots all lower it.
    nonzero = (eigenvalues > 1e-9 * eigenvalues[:, -1:])[:, None]
    eigenvalues = eigenvalues[:, None] * nonzero
    design, response = vectors.mT @ batch.design, np.matvec(vectors.mT, batch.response)[:, None]
    squared_rows = (design[:, :, :, None] * design[:, :, None]).reshape(products, slots, -1)
    prior = (batch.prior_root @ batch.prior_root.mT)[:, None]
    nugget, sill = model.nugget[batch.products, None], model.sill[batch.products, None]
    # The misprinted shapes are a + n and a + n/2. The flat intercept adds nothing to the first.
    noise_shape = SHAPE + (batch.df[:, None] + coefficients) / 2
    sill_shape = SHAPE + nonzero.sum(axis=2) / 2
    size = (products, CHAINS)
    start_factors = np.geomspace(0.2, 5, CHAINS)
    noise, tau2 = nugget * start_factors, sill / start_factors
    kept = max(model.problem.options.iterations or SWEEPS, model.problem.options.m)
    chains = Chains(np.empty((*size, kept)), np.empty((*size, kept)))
    for sweep in range(-kept // 5, kept):
        stop_if_abandoned()
        sigma = np.sqrt(noise)[:, :, None]
        unexplained = 1 / (1 + (tau2 / noise)[:, :, None] * eigenvalues)
        # Perturbing the data and the prior, then solving, draws from the normal conditional. Noise is drawn
        # in the regions' own basis, so that the signs of the eigenvectors do not matter.
        shocks = rng.standard_normal((products, 2 * CHAINS, slots)) @ vectors
        prior_shock = rng.standard_normal((*size, coefficients)) @ batch.prior_root.mT
        score = (unexplained * response + sigma * np.sqrt(unexplained) * shocks[:, :CHAINS]) @ design
        precision = (unexplained @ squared_rows).reshape(*size, coefficients, coefficients) + prior
        beta = np.linalg.solve(precision, (score + sigma * prior_shock)[..., None])[..., 0]
        residual = response - beta @ design.mT
        gamma = (1 - unexplained) * residual + sigma * np.sqrt(1 - unexplained) * shocks[:, CHAINS:]
        squares = np.square(residual - gamma).sum(axis=2) + np.square(beta @ batch.prior_root).sum(axis=2)
        noise = (SHAPE * nugget + (batch.squares[:, None] + squares) / 2) / rng.gamma(noise_shape, size=size)
        quadratic_form = (gamma**2 / np.where(nonzero, eigenvalues, np.inf)).sum(axis=2)
        tau2 = (SHAPE * sill + quadratic_form / 2) / rng.gamma(sill_shape, size=size)
        if sweep >= 0:
            chains.noise[:, :, sweep], chains.sill[:, :, sweep] = noise, tau2
    return chains
