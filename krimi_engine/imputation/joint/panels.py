"""Which cells of the fields the sampler imputes.

Offices survey most products in a few cities, and rents in many more districts. Imputing every field in every
surveyed region would be slow, and the imputed cells would outweigh the observed ones. So products and groups
that stay inside a core of regions form a panel of their own. The model is the same either way.

The sampler numbers the surveyed regions with the core first, and calls them places. It numbers the fields as
each u_j, then f, then each h_g, and keeps their values in one flat array, panel by panel.
"""

from typing import NamedTuple

import numpy as np

from krimi_engine.core.arrays import Floats, Integers, Mask
from krimi_engine.imputation.joint.covariance import SHARE_COUNT
from krimi_engine.imputation.joint.kernels import Kernels, is_large

# A second panel must save this many cells to be worth its fixed cost.
MIN_SAVING = 2000


class Panel(NamedTuple):
    """Some fields in the first `size` places, and the eigenbases of their covariances.

    Attributes
    ----------
    fields : ndarray of int
        The rows of its table, which begins at `start` in the flat array.
    vectors : ndarray of shape (structure, direction, place)
        The last direction is the constant. A large map has `single_vectors` instead.
    spectra : ndarray of shape (structure, share, direction)
        v times the precision along each direction, which is 0 along the constant.
    log_determinants : ndarray of shape (grid point,)
        Of the contrasts' covariance over v.
    precisions : ndarray of shape (grid point, place, place)
        v Q. Empty on a large map.
    """

    fields: Integers
    start: int
    size: int
    vectors: Floats
    single_vectors: np.ndarray
    spectra: Floats
    log_determinants: Floats
    precisions: Floats


class Layout(NamedTuple):
    """Where each field begins in the flat array, its number of places, and its panel: 0 or 1."""

    start: Integers
    size: Integers
    panel: Integers


def core_first(seen: Mask) -> tuple[Integers, int]:
    """The surveyed regions in the order of the places, and how many of them form the core."""
    places = seen.shape[1]
    order = np.argsort(-seen.sum(axis=0), kind="stable")
    # A product fits into a core of the best-surveyed regions if it has this many.
    core_needed = np.where(seen[:, order], np.arange(1, places + 1), 0).max(axis=1)
    savings = np.bincount(core_needed, minlength=places + 1).cumsum() * np.arange(places, -1, -1)
    core = int(savings.argmax())
    if is_large(order) or savings[core] < MIN_SAVING:
        return np.arange(places), places
    return order, core


def lay_out(
    seen: Mask, groups: Integers, kernels: tuple[Kernels, Kernels]
) -> tuple[tuple[Panel, Panel], Layout]:
    core, whole = kernels
    outside = seen[:, whole.places[len(core.places) :]].any(axis=1)
    panel = np.concatenate([outside, [core is not whole], np.bincount(groups, outside) > 0]).astype(np.int64)
    size = np.array([len(core.places), len(whole.places)])[panel]
    order = np.argsort(panel, kind="stable")
    start = np.empty_like(size)
    start[order] = size[order].cumsum() - size[order]
    first = _panel(core, np.flatnonzero(panel == 0), 0)
    if core is whole:
        return (first, first._replace(fields=first.fields[:0])), Layout(start, size, panel)
    second = _panel(whole, np.flatnonzero(panel), len(first.fields) * first.size)
    return (first, second), Layout(start, size, panel)


def _panel(kernels: Kernels, fields: Integers, start: int) -> Panel:
    structures, size = kernels.vectors.shape[:2]
    vectors = np.concatenate([kernels.vectors.mT, np.full((structures, 1, size), size**-0.5)], axis=1)
    spectra = np.concatenate([1 / kernels.spectra, np.zeros((structures, SHARE_COUNT, 1))], axis=2)
    if is_large(kernels.surveyed):
        double, single, precisions = np.empty((0, 0, 0)), vectors, np.empty((0, 0, 0))
    else:
        double, single = vectors, np.empty((0, 0, 0))
        precisions = ((vectors.mT[:, None] * spectra[:, :, None]) @ vectors[:, None]).reshape(-1, size, size)
    bases = np.ascontiguousarray(double), np.ascontiguousarray(single, np.float32)
    return Panel(
        fields, start, size, *bases, spectra, np.log(kernels.spectra).sum(axis=2).ravel(), precisions
    )
