"""The covariance of prices at points: a nugget and nested structures, for one variable or several."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.spatial.correlation import Correlation
from krimi_engine.spatial.geometry import distances_in_rows, distances_km

NO_RECORD = -1


@dataclass(frozen=True, eq=False)
class Sites:
    """Where values are taken. Variable 0 is the price.

    Only values of one record share their nugget, so two outlets at one address stay two outlets.
    """

    positions_km: Floats
    variable: Integers
    record: Integers

    @staticmethod
    def observed(positions_km: Floats) -> "Sites":
        count = len(positions_km)
        return Sites(positions_km, np.zeros(count, dtype=int), np.arange(count))

    @staticmethod
    def new(positions_km: Floats) -> "Sites":
        shape = positions_km.shape[:-1]
        return Sites(positions_km, np.zeros(shape, dtype=int), np.full(shape, NO_RECORD))

    def __len__(self) -> int:
        return len(self.variable)

    def __getitem__(self, index: Any) -> "Sites":
        return Sites(self.positions_km[index], self.variable[index], self.record[index])

    def followed_by(self, other: "Sites", axis: int = 0) -> "Sites":
        return Sites(
            np.concatenate([self.positions_km, other.positions_km], axis),
            np.concatenate([self.variable, other.variable], axis),
            np.concatenate([self.record, other.record], axis),
        )


@dataclass(frozen=True, eq=False)
class Observations:
    """Values with mean `design @ coefficients`.

    A design without columns gives simple kriging around zero, a column of ones ordinary kriging, and more
    columns universal or regression kriging. For cokriging each variable has columns of its own.
    """

    sites: Sites
    values: Floats
    design: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Observations":
        return Observations(self.sites[index], self.values[index], self.design[index])


class Pairs:
    """All pairs of two lists of sites, or of the sites in each row of a batch."""

    def __init__(self, first: Sites, second: Sites | None = None) -> None:
        second = first if second is None else second
        if first.variable.ndim == 1:
            self.distance_km = distances_km(first.positions_km, second.positions_km)
        else:
            self.distance_km = distances_in_rows(first.positions_km)
        self._variables = first.variable[..., :, None], second.variable[..., None, :]
        records = first.record[..., :, None]
        self.same_record = (records == second.record[..., None, :]) & (records != NO_RECORD)

    def entries(self, matrix: Floats) -> Floats:
        """The entry of a matrix over variables that belongs to each pair."""
        return matrix[0, 0] if matrix.size == 1 else matrix[self._variables]


@dataclass(frozen=True, eq=False)
class Structure:
    """One scale of spatial variation. `sill` is its covariance matrix over the variables."""

    sill: Floats
    correlation: Correlation


@dataclass(frozen=True, eq=False)
class CovarianceModel:
    """A linear model of coregionalisation, which with one variable is the usual nested variogram model."""

    nugget: Floats
    structures: tuple[Structure, ...]

    def __post_init__(self) -> None:
        for matrix in (self.nugget, *(structure.sill for structure in self.structures)):
            if np.linalg.eigvalsh(matrix)[0] < -1e-10 * np.abs(matrix).max():
                raise ValueError("Every coregionalisation matrix must be positive semi-definite.")

    @staticmethod
    def of_one(nugget: float, *structures: tuple[float, Correlation]) -> "CovarianceModel":
        """The model of one variable, from its nugget and pairs of partial sill and correlation."""
        nested = tuple(Structure(np.array([[sill]]), correlation) for sill, correlation in structures)
        return CovarianceModel(np.array([[nugget]]), nested)

    @property
    def price_nugget(self) -> float:
        return float(self.nugget[0, 0])

    @property
    def price_variance(self) -> float:
        return self.price_nugget + sum(float(structure.sill[0, 0]) for structure in self.structures)

    def __call__(self, pairs: Pairs) -> Floats:
        covariance = np.asarray(pairs.same_record * pairs.entries(self.nugget))
        for structure in self.structures:
            covariance += pairs.entries(structure.sill) * structure.correlation(pairs.distance_km)
        return covariance

    def semivariance(self, distance_km: Floats) -> Floats:
        """Of the prices of two different records."""
        shared = np.zeros(np.shape(distance_km))
        for structure in self.structures:
            shared += structure.sill[0, 0] * structure.correlation(distance_km)
        return self.price_variance - shared
