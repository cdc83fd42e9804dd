"""The covariance Σ of a panel's deviations under a batch of drawn parameters. It is never written out.

Values in the visited cells are (draw, product, period, slot), and others (draw, product, period, region).
"""

from dataclasses import dataclass

import numpy as np

from krimi_engine.core.arrays import Floats
from krimi_engine.core.memory import cached_property
from krimi_engine.core.normal_draws import single_normals
from krimi_engine.imputation.models.covariance_grid import Eigendecompositions
from krimi_engine.imputation.models.panel.parameters import (
    AUTOREGRESSIVE,
    PARTS,
    PERMANENT,
    TRANSITORY,
    Dependence,
    PanelData,
    Persistence,
    SeriesPrecision,
    SpatialShares,
)
from krimi_engine.imputation.models.panel.slots import Slots


@dataclass(frozen=True, eq=False)
class PanelCovariance:
    data: PanelData
    precision: SeriesPrecision
    decompositions: Eigendecompositions
    persistence: Persistence
    dependence: Dependence
    # (product,): of each product's own slopes on the covariates.
    slope_variance: Floats

    def times(self, weights: Floats) -> Floats:
        """Σw in the slots, with the variance of outliers."""
        slots, (to_regions, among_slots) = self._slots, self._between_regions
        autoregressive = self._innovations_of(_in_each_period(weights, to_regions))
        total: Floats = self._autoregressive @ autoregressive
        total += self._permanent_times(weights, everywhere=False)[:, :, None]
        total = slots.pick(total)
        transitory = _in_each_period(self._over_products(self._transitory * weights, TRANSITORY), among_slots)
        transitory *= self._transitory
        total += transitory
        total += self._outlier_variance * weights
        return total

    def krige(self, weights: Floats, periods: slice) -> Floats:
        """Σw in these periods of all regions, for weights in the slots."""
        spread, shares = self._slots.spread, self.dependence.changing
        autoregressive = self._autoregressive[:, :, periods] @ self._innovations_of(spread(weights))
        transitory = self._over_products(
            spread((self._transitory * weights)[:, :, periods], periods), TRANSITORY
        )
        return np.asarray(
            self._permanent_times(weights, everywhere=True)[:, :, None]
            + self._to_all_regions(autoregressive, shares[:, 0])
            + self._to_all_regions(transitory, shares[:, 1]) * self._usual_transitory
        )

    def simulate(self, periods: slice, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Unconditional deviations: in these periods of all regions, and in the slots as surveyed.

        Where nobody surveyed a region in a period, they lack the sampling error, which `survey_errors` has.
        """
        slots, surveyed, design = self._slots, self.decompositions.surveyed, self.decompositions.design
        permanent = self._mixed(self._fields(self.dependence.permanent, rng)[:, :, None], PERMANENT)
        slopes = rng.standard_normal((*permanent.shape[:3], design.shape[1]))
        trend = np.sqrt(self.slope_variance)[:, None, None] * slopes @ design.T
        total = self._autoregressive @ self._autoregressive_innovations(rng)
        total += (self._permanent[..., None] * permanent + trend).astype(np.float32)
        transitory, in_slots = self._transitory_innovations(periods, rng)
        in_slots *= self._transitory
        in_slots += slots.pick(total.take(surveyed, axis=3))
        outlying = self._outlier_variance > 0
        deviations = np.sqrt(self._outlier_variance[outlying])
        in_slots[:, outlying] += deviations * rng.standard_normal((len(total), len(deviations)), np.float32)
        return total[:, :, periods] + self._usual_transitory * transitory, in_slots

    def survey_errors(self, rng: np.random.Generator) -> Floats:
        """(draw, product, region): the sampling error of a usual survey today, where there was none."""
        size = (len(self._transitory), self._field_count, 1, len(self.decompositions.design))
        errors = self._usual_transitory * self._mixed(single_normals(rng, size), TRANSITORY)
        return np.asarray(errors[:, :, 0] * np.sqrt(self.precision.sampling_share * self._unvisited[-1]))

    def _autoregressive_innovations(self, rng: np.random.Generator) -> Floats:
        fields, independent = self._spatial_innovations(AUTOREGRESSIVE, rng)
        fields += np.sqrt(independent) * single_normals(rng, fields.shape)
        return self._mixed(fields, AUTOREGRESSIVE)

    def _transitory_innovations(self, periods: slice, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """In these periods of all regions, and in the slots. Other cells matter to nothing."""
        slots, surveyed = self._slots, self.decompositions.surveyed
        spatial, independent = self._spatial_innovations(TRANSITORY, rng)
        in_slots = slots.pick(spatial.take(surveyed, axis=3))
        in_slots += np.sqrt(independent) * single_normals(rng, in_slots.shape)
        # Last period first and from a stream of its own, so that its draws are the same in any series.
        noise = rng.spawn(1)[0].standard_normal(np.moveaxis(spatial[:, :, periods], 2, 0).shape, np.float32)
        real = np.sqrt(np.maximum(independent - self.precision.sampling_share, 0))
        fields = spatial[:, :, periods] + real * np.moveaxis(noise[::-1], 0, 2)
        when, place = np.nonzero(slots.visited.T[periods])
        as_surveyed = slots.spread(in_slots[:, :, periods], periods)
        fields[:, :, when, surveyed[place]] = as_surveyed[:, :, when, place]
        return self._mixed(np.ascontiguousarray(fields), TRANSITORY), self._mixed(in_slots, TRANSITORY)

    def _spatial_innovations(self, part: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Of a changing part's fields in all periods and regions, and the share of variance that is left."""
        shares = self.dependence.changing[:, part - AUTOREGRESSIVE]
        fields = np.empty((len(shares.spatial), self._field_count, *self._unvisited.shape), np.float32)
        for table, by_range in zip(fields, shares.spatial, strict=True):
            index, rows = by_range.argmax(), table.reshape(-1, table.shape[2])
            scale = float(np.sqrt(by_range[index] / self.decompositions.contrast_variances[index]))
            np.multiply(self.decompositions.fields[index].simulate(len(rows), rng), scale, out=rows)
        return fields, shares.independent.astype(np.float32)[:, None, None, None]

    def _mixed(self, fields: Floats, part: int) -> Floats:
        """From independent innovations of the level, the groups and the products to the products' own."""
        loadings, own = self._loadings[part]
        levels = fields[:, : loadings.shape[1]].reshape(len(own), loadings.shape[1], -1)
        mixed: Floats = own * fields[:, loadings.shape[1] :]
        mixed += (loadings.mT @ levels).reshape(mixed.shape)
        return mixed

    def _fields(self, shares: SpatialShares, rng: np.random.Generator) -> Floats:
        design = self.decompositions.design
        fields = rng.standard_normal((*shares.trend.shape, len(design)))
        fields *= np.sqrt(shares.independent)[..., None]
        slopes = rng.standard_normal((*shares.trend.shape, design.shape[1]))
        fields += np.sqrt(shares.trend)[..., None] * slopes @ design.T
        for index, field in enumerate(self.decompositions.fields):
            if (rows := shares.spatial[..., index] > 0).any():
                scale = np.sqrt(
                    shares.spatial[rows, index, None] / self.decompositions.contrast_variances[index]
                )
                fields[rows] += scale * field.simulate(int(rows.sum()), rng)
        return fields.astype(np.float32)

    def _permanent_times(self, weights: Floats, everywhere: bool) -> Floats:
        """(draw, product, region): the part of Σw that all periods share, on the map or where surveyed."""
        sums, (loadings, own) = self._slots.region_sums(weights), self._loadings[PERMANENT]
        scaled, shares = self._permanent * sums, self.dependence.permanent
        fields = np.concatenate([loadings @ scaled, own[..., 0] ** 2 * scaled], axis=1)
        design = self.decompositions.design.astype(np.float32) if everywhere else self._surveyed_design
        fields = self._to_all_regions(fields, shares) if everywhere else self._among_surveyed(fields)
        total = self._permanent * (
            loadings.mT @ fields[:, : loadings.shape[1]] + fields[:, loadings.shape[1] :]
        )
        total += self.slope_variance.astype(np.float32)[:, None] * (sums @ self._surveyed_design) @ design.T
        return np.asarray(total)

    def _among_surveyed(self, fields: Floats) -> Floats:
        """Each (draw, field) row of the permanent part times its own correlation matrix between regions."""
        independent, trend, spatial = self._permanent_shares
        total = independent * fields + trend * (fields @ self._surveyed_design) @ self._surveyed_design.T
        by_range = fields.reshape(-1, fields.shape[2]) @ self.decompositions.single_correlations
        return np.asarray(total + np.einsum("kdf,kdfr->dfr", spatial, by_range.reshape(-1, *fields.shape)))

    def _to_all_regions(self, values: Floats, shares: SpatialShares) -> Floats:
        """Rows over the surveyed regions times their correlation with all. `shares` span the first axes."""
        design, surveyed = self.decompositions.design, self.decompositions.surveyed
        rows = values.reshape(shares.trend.size, -1, len(surveyed))
        total = shares.trend.reshape(-1, 1, 1) * (rows @ design[surveyed]) @ design.T
        total[..., surveyed] += shares.independent.reshape(-1, 1, 1) * rows
        scales = shares.spatial.reshape(len(rows), -1) / self.decompositions.contrast_variances
        for field, scale in zip(self.decompositions.fields, scales.T, strict=True):
            if (some := scale > 0).any():
                scaled = scale[some, None, None] * rows[some]
                kriged = field.krige(scaled.reshape(-1, len(surveyed)))
                total[some] += kriged.reshape(len(scaled), -1, len(design))
        return np.asarray(total, np.float32).reshape(*values.shape[:-1], -1)

    def _innovations_of(self, weights: Floats) -> Floats:
        """The covariance of F's innovations with a weighted sum over products and periods."""
        return self._over_products(self._autoregressive.mT @ weights, AUTOREGRESSIVE)

    def _over_products(self, values: Floats, part: int) -> Floats:
        """Times the correlation of a changing part's innovations between products. Overwrites `values`."""
        loadings, own = self._loadings[part]
        shared = loadings.mT @ (loadings @ values.reshape(*values.shape[:2], -1))
        values *= own**2
        values += shared.reshape(values.shape)
        return values

    @property
    def _slots(self) -> Slots:
        return self.precision.slots

    @property
    def _field_count(self) -> int:
        """The level, the groups and the products."""
        return len(self.dependence.permanent.trend[0])

    @cached_property
    def _unvisited(self) -> Floats:
        unvisited = np.ones((len(self.data.times), len(self.decompositions.design)), dtype=np.float32)
        unvisited[:, self.decompositions.surveyed] = ~self._slots.visited.T
        return unvisited

    @cached_property
    def _surveyed_design(self) -> Floats:
        return self.decompositions.design[self.decompositions.surveyed].astype(np.float32)

    @cached_property
    def _permanent_shares(self) -> tuple[Floats, ...]:
        shares = self.dependence.permanent
        parts = shares.independent[..., None], shares.trend[..., None], np.moveaxis(shares.spatial, 2, 0)
        return tuple(np.ascontiguousarray(part, np.float32) for part in parts)

    @cached_property
    def _between_regions(self) -> tuple[Floats, Floats]:
        """(draw, period, slot, ...): F's correlation with the surveyed regions, and P's with the slots."""
        shares, regions = self.dependence.changing, self._slots.regions
        matrices = np.tensordot(shares.spatial.astype(np.float32), self.decompositions.single_correlations, 1)
        np.einsum("dprr->dpr", matrices)[:] += shares.independent[..., None]
        return matrices[:, 0].take(regions, axis=1), np.ascontiguousarray(
            matrices[:, 1, regions[:, :, None], regions[:, None]]
        )

    @cached_property
    def _loadings(self) -> list[tuple[Floats, Floats]]:
        """For each part: (draw, 1 + group, product) on the shared innovations, and on a product's own."""
        groups, found = self.data.groups, []
        members = groups == np.arange(groups.max() + 1)[:, None]
        for part in PARTS:
            level, group = self.dependence.level[:, part, groups], self.dependence.group[:, part, groups]
            shared = np.sqrt(np.concatenate([level[:, None], group[:, None] * members], axis=1))
            found.append(
                (shared.astype(np.float32), np.sqrt(1 - level - group, dtype=np.float32)[..., None, None])
            )
        return found

    @cached_property
    def _permanent(self) -> Floats:
        return np.sqrt(self.persistence.variances[:, PERMANENT, :, None], dtype=np.float32)

    @cached_property
    def _autoregressive(self) -> Floats:
        return self.persistence.autoregressive_root(self.data.times).astype(np.float32)

    @cached_property
    def _usual_transitory(self) -> Floats:
        return np.sqrt(self.persistence.variances[:, TRANSITORY, :, None, None], dtype=np.float32)

    @cached_property
    def _transitory(self) -> Floats:
        return np.asarray(
            self._usual_transitory * np.sqrt(self._slots.of_table(self.precision.transitory_scale))
        )

    @cached_property
    def _outlier_variance(self) -> Floats:
        return self._slots.of_table(self.precision.outlier_variance)


def _in_each_period(values: Floats, matrices: Floats) -> Floats:
    """(draw, any, period, slot) values times (draw, period, slot, column) matrices, or one for all."""
    if matrices.shape[1] == 1:
        return (values.reshape(len(values), -1, values.shape[3]) @ matrices[:, 0]).reshape(values.shape)
    result = np.empty((*values.shape[:3], matrices.shape[3]), np.float32)
    np.matmul(values.swapaxes(1, 2), matrices, out=result.swapaxes(1, 2))
    return result
