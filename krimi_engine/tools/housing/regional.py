"""The price of one reference dwelling across a map: in every region, with draws, or on a fine grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from krimi_engine.core.arrays import Floats, Integers
from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message, Plural, Setting, listing
from krimi_engine.core.notes import Note
from krimi_engine.io.maps.coordinates import locate
from krimi_engine.io.regions import Regions
from krimi_engine.survey.model import ModelledProduct
from krimi_engine.tools.housing.forecast import Predictor, critical_value, varied
from krimi_engine.tools.housing.model import HedonicModel
from krimi_engine.tools.housing.smooths import even_sample
from krimi_engine.tools.housing.specification import level_text
from krimi_engine.tools.listings import against_own_prices, outside_notes, square_names

DRAWS = 200
_PLACES_PER_REGION = 200
_SIDE_WITHOUT_SALES = 6
_ADJUSTED_SALES = 20_000


@dataclass(frozen=True, eq=False)
class RegionalValuation:
    """`table` has `region`, `name`, `sales`, `estimate`, `se`, `lower`, `upper` (of the mean) and `outside`.

    `draws` is (draw, region). All regions of a draw share one draw of the coefficients.
    """

    table: pd.DataFrame
    draws: Floats
    simulated: bool
    notes: tuple[Note, ...]

    def product(self, name: str, group: str, share: float, replaces_group: bool) -> ModelledProduct:
        if not (self.draws > 0).all():
            raise InputError(
                Message(
                    "Some regional prices are not positive, so they cannot enter an index. Use the log link."
                )
            )
        keys = tuple(self.table["region"])
        return ModelledProduct(
            name,
            group,
            share,
            keys,
            self.draws,
            replaces_group,
            self.simulated,
            tuple(self.table["region"][self.table["outside"]]),
        )


def regional_prices(
    predictor: Predictor, dwelling: pd.DataFrame, regions: Regions, rng: np.random.Generator
) -> RegionalValuation:
    """Average over the places where a region's dwellings were sold, or over its area if none was."""
    model, fit = predictor.model, predictor.model.fit
    _require_coordinates(model)
    homes = locate(predictor.places, regions)
    if (homes < 0).all():
        raise InputError(
            Message(
                "No sale lies in any of the regions. Give a map of the area of the sales, and check that "
                "longitude and latitude are not swapped."
            )
        )
    members = pd.Series(homes).groupby(homes).indices
    places = [
        predictor.places[sold[even_sample(len(sold), _PLACES_PER_REGION)]]
        if (sold := members.get(position)) is not None
        else _points_within(shape)
        for position, shape in enumerate(regions.shapes)
    ]
    dwellings, distances = _placed(predictor, dwelling, np.concatenate(places))
    owners = np.repeat(np.arange(len(regions)), list(map(len, places)))
    shares = 1 / np.bincount(owners)[owners]

    root = np.linalg.cholesky(fit.covariance[np.ix_(fit.kept, fit.kept)])
    coefficients = np.tile(fit.coefficients[:, None], 1 + DRAWS)
    coefficients[fit.kept, 1:] += root @ rng.standard_normal((len(root), DRAWS))
    bend = float(np.linalg.norm(model.unforeseen(dwelling)))
    bends = np.r_[0.0, bend * rng.standard_normal(DRAWS)]
    prices, squared = np.zeros((2, len(regions), 1 + DRAWS))
    gradients = np.zeros((len(regions), model.design.width))
    unseen = np.zeros(len(owners))
    for chunk in model.design.chunks(len(owners)):
        rows, unseen[chunk] = predictor.rows(dwellings.iloc[chunk])
        parts = model.mean_price(rows @ coefficients + bends) * shares[chunk, None]
        present, starts = np.unique(owners[chunk], return_index=True)
        prices[present] += np.add.reduceat(parts, starts)
        squared[present] += np.add.reduceat(parts**2 / shares[chunk, None], starts)
        slopes = parts[:, :1] if model.multiplicative else shares[chunk, None]
        gradients[present] += np.add.reduceat(rows * slopes, starts)

    estimate, sales = prices[:, 0], np.bincount(homes[homes >= 0], minlength=len(regions))
    spread = (squared - prices**2).clip(min=0) / (prices**2 if model.multiplicative else 1)
    unseen = np.sqrt(
        np.bincount(owners, shares * unseen) ** 2 + _placement_variance(spread.mean(axis=1), sales)
    )
    shocks = unseen[:, None] * rng.standard_normal((len(regions), DRAWS))
    draws = prices[:, 1:] * np.exp(shocks) if model.multiplicative else prices[:, 1:] + shocks
    slope = estimate if model.multiplicative else np.ones(len(regions))
    deviation = np.sqrt(model.variance(gradients / slope[:, None]) + bend**2 + unseen**2)
    centre = np.log(estimate) if model.multiplicative else estimate
    table = pd.DataFrame(
        {
            "region": regions.keys,
            "name": regions.names,
            "sales": sales,
            "estimate": estimate,
            "se": slope * deviation,
            "lower": model.from_link(centre - critical_value(model) * deviation),
            "upper": model.from_link(centre + critical_value(model) * deviation),
            "outside": np.bincount(owners, shares * distances) > predictor.reach_km,
        }
    )
    notes = _notes(predictor, dwelling, table, int((homes < 0).sum()))
    table["adjusted_mean"], doubts = against_own_prices(table, *_adjusted_prices(predictor, dwelling, homes))
    notes += (*doubts, *outside_notes(table["name"][table["outside"]]))
    return RegionalValuation(table, draws.T, model.sales.simulated, notes)


def _placement_variance(spread: Floats, sales: Integers) -> Floats:
    """Sales only sample the dwellings' places, whose prices have the variance `spread` in each region.

    A region with few sales cannot show its spread, and takes that of the others.
    """
    usual = spread[sales > 1].mean() if (sales > 1).any() else 0.0
    return np.asarray((sales * spread + usual) / (sales + 1) ** 2)


def _adjusted_prices(
    predictor: Predictor, dwelling: pd.DataFrame, homes: Integers
) -> tuple[Floats, Integers]:
    """Some sales' prices as they would be for the reference dwelling at the same place, and their regions."""
    model, some = predictor.model, even_sample(len(homes), _ADJUSTED_SALES)
    change = model.predict_link(predictor.at_sales(dwelling, some))[0] - model.fit.predictor[some]
    return model.prices[some] * np.exp(change) if model.multiplicative else model.prices[
        some
    ] + change, homes[some]


def squares(predictor: Predictor, count: int) -> Regions:
    """About `count` squares over the bounds of the sales, less those far from any sale."""
    _require_coordinates(predictor.model)
    (west, south), (east, north) = predictor.places.min(axis=0), predictor.places.max(axis=0)
    stretch = 1 / np.cos(np.radians((south + north) / 2))
    height = max(np.sqrt((east - west) / stretch * (north - south) / count), (north - south) / count, 1e-5)
    width = max(height * stretch, (east - west) / count)
    column, row = np.indices((int((east - west) / width) + 1, int((north - south) / height) + 1)).reshape(
        2, -1
    )
    lon, lat = west + column * width, south + row * height
    middles = np.column_stack([lon + width / 2, lat + height / 2])
    near = predictor.nearest_sales(middles)[0] <= predictor.reach_km
    cells = ((predictor.places - (west, south)) / (width, height)).astype(int)
    near[cells[:, 0] * (row.max() + 1) + cells[:, 1]] = True
    keys = tuple(f"E{x + 1:04}N{y + 1:04}" for x, y in zip(column[near], row[near], strict=True))
    names = square_names(middles[near])
    empty = pd.DataFrame(index=pd.Index(keys, name="region"))
    return Regions(keys, names, shapely.box(lon, lat, lon + width, lat + height)[near], empty, empty)


def price_surface(predictor: Predictor, dwelling: pd.DataFrame, cells: Regions) -> Floats:
    """The mean price of the dwelling at the centre of each cell."""
    return predictor.model.mean_price(
        predictor.predict_link(_placed(predictor, dwelling, cells.centres)[0])[0]
    )


def holds_sales(predictor: Predictor, regions: Regions) -> bool:
    _require_coordinates(predictor.model)
    return bool((locate(predictor.places[even_sample(len(predictor.places), 2000)], regions) >= 0).any())


def _require_coordinates(model: HedonicModel) -> None:
    if model.sales.coordinates is None:
        raise InputError(
            Message(
                "Prices on a map need longitude and latitude in the formula, as in s(lon, lat). For other "
                "coordinates, give their reference system with {crs}.",
                crs=Setting("crs"),
            )
        )


def _placed(predictor: Predictor, dwelling: pd.DataFrame, lonlat: Floats) -> tuple[pd.DataFrame, Floats]:
    """The dwelling at each place, and that place's distance in kilometres from the nearest sale."""
    model = predictor.model
    distances, nearest = predictor.nearest_sales(lonlat)
    changes = pd.DataFrame(lonlat, columns=model.sales.coordinates)
    for name in predictor.place_columns:
        changes[name] = model.sales.frame[name].to_numpy()[nearest]
    return varied(dwelling, changes), distances


def _points_within(shape: shapely.Geometry) -> Floats:
    west, south, east, north = shape.bounds
    shares = (np.indices((_SIDE_WITHOUT_SALES,) * 2).reshape(2, -1).T + 0.5) / _SIDE_WITHOUT_SALES
    points = np.array([west, south]) + shares * (east - west, north - south)
    inside: Floats = points[shapely.contains_xy(shape, points)]
    return inside if len(inside) else shapely.get_coordinates(shapely.point_on_surface(shape))


def _notes(
    predictor: Predictor, dwelling: pd.DataFrame, table: pd.DataFrame, off_map: int
) -> tuple[Note, ...]:
    place = {*(predictor.model.sales.coordinates or ()), *predictor.place_columns}
    features = [f"{name} = {level_text(x)}" for name, x in dwelling.iloc[0].items() if name not in place]
    valued = predictor.value(dwelling).iloc[0]
    unsold = table["name"][table["sales"] == 0]
    candidates = {
        "reference-dwelling": (
            True,
            False,
            Message(
                "Regional prices are those of one reference dwelling: {features}.",
                features=", ".join(features) or "–",
            ),
        ),
        "reference-extrapolated": (
            valued["extrapolated"] or valued["outside"],
            True,
            Message(
                "The reference dwelling or its date lies outside the range of the sales, so its price is "
                "extrapolated."
            ),
        ),
        "regions-without-sales": (
            len(unsold),
            False,
            Plural(
                "{count:,} region has no sale, and takes the average over its area: {names}.",
                "{count:,} regions have no sale, and take the average over their area: {names}.",
                count=len(unsold),
                names=listing(unsold),
            ),
        ),
        "follows-the-place": (
            len(predictor.place_columns),
            False,
            Message(
                "These columns go with the place, so each region takes them from its own or the "
                "nearest sales: {names}.",
                names=listing(predictor.place_columns),
            ),
        ),
        "sales-off-the-map": (
            off_map,
            False,
            Plural(
                "{count:,} sale lies in no region. It still informs the model.",
                "{count:,} sales lie in no region. They still inform the model.",
                count=off_map,
            ),
        ),
    }
    return tuple(
        Note(code, message, warning) for code, (applies, warning, message) in candidates.items() if applies
    )
