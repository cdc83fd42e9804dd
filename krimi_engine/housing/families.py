"""The distribution of a price around its mean, and the link between that mean and the additive terms."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, ndtri

from krimi_engine.core.arrays import Floats
from krimi_engine.core.messages import Message, joined

# `HedonicOptions` lists their values.
Distribution: TypeAlias = str
Link: TypeAlias = str
Criterion: TypeAlias = str

# A forecast centuries ahead must stay a number.
_LARGEST_LOG = 300.0


def bounded_exp(values: Floats) -> Floats:
    return np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG))


@dataclass(frozen=True)
class Family:
    distribution: Distribution = "gamma"
    link: Link = "log"

    @property
    def label(self) -> Message:
        names = {"gamma": Message("gamma"), "normal": Message("normal")}
        links = {"log": Message("log link"), "identity": Message("identity link")}
        return joined([names[self.distribution], links[self.link]])

    @property
    def has_unit_weights(self) -> bool:
        """Then X'WX never changes, and an iteration costs two products of X with a vector."""
        return (self.distribution == "gamma") == (self.link == "log")

    def predictor(self, mean: Floats) -> Floats:
        return np.log(mean) if self.link == "log" else mean

    def mean(self, predictor: Floats) -> Floats:
        return bounded_exp(predictor) if self.link == "log" else predictor

    def weights(self, mean: Floats) -> Floats:
        """Fisher's weights, 1 / (V(μ) g'(μ)²)."""
        return mean ** (2 * (self.link == "log") - 2 * (self.distribution == "gamma"))

    def working_residuals(self, observed: Floats, mean: Floats) -> Floats:
        return observed / mean - 1 if self.link == "log" else observed - mean

    def deviances(self, observed: Floats, mean: Floats) -> Floats:
        """Each observation's part of the deviance; infinite where the mean is impossible."""
        if self.distribution == "normal":
            return (observed - mean) ** 2
        if mean.min() <= 0:
            return np.full(len(mean), np.inf)
        ratio = observed / mean
        return np.maximum(2 * (ratio - 1 - np.log(ratio)), 0.0)

    def quantile_residuals(self, observed: Floats, mean: Floats, scale: float) -> Floats:
        """Standard normal if the family is right. Deviance residuals are not: the gamma's lie too low."""
        if self.distribution == "normal":
            return np.divide(observed - mean, np.sqrt(scale))
        scaled = observed / (mean * scale)
        below, above = gammainc(1 / scale, scaled), gammaincc(1 / scale, scaled)
        return np.asarray(np.sign(below - above) * -ndtri(np.minimum(below, above).clip(min=1e-300)))

    def log_likelihood(self, observed: Floats, mean: Floats) -> float:
        """With the scale at deviance / n, as in R's `glm`."""
        count = len(observed)
        scale = max(float(self.deviances(observed, mean).mean()), 1e-30)
        if self.distribution == "normal":
            return float(-count / 2 * (np.log(2 * np.pi * scale) + 1))
        ratio = observed / (mean * scale)
        return float(np.sum(np.log(ratio) / scale - ratio - np.log(observed)) - count * gammaln(1 / scale))


GAMMA_LOG = Family("gamma", "log")
FAMILIES = (
    GAMMA_LOG,
    Family("gamma", "identity"),
    Family("normal", "log"),
    Family("normal", "identity"),
)
