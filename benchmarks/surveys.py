"""Simulated surveys of the sizes that the benchmarks measure. Equal arguments give equal surveys.

`python -m benchmarks.surveys germany|municipalities FOLDER` writes one as input files for `krimi`.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from krimi_engine.datasets.bavaria import demo, demo_basket
from krimi_engine.datasets.simulation import choose_surveyed, simulate_survey
from krimi_engine.io.maps.builtin import builtin_regions
from krimi_engine.io.regions import Regions
from krimi_engine.survey.model import Survey

THESIS_CORE_REGIONS = 19
THESIS_SURVEYED_REGIONS = 51
# The border of a municipality gets a corner about every kilometre, as on a simplified official map.
_BORDER_STEP_DEGREES = 0.012


def fresh(survey: Survey) -> Survey:
    """The same survey with nothing cached, not even the centres of its regions."""
    regions = replace(survey.regions, shapes=survey.regions.shapes.copy())
    return replace(survey, regions=regions, quotes=survey.quotes.copy(), basket=survey.basket.copy())


def thesis_size(products_times: int = 1, quotes_times: int = 1) -> Survey:
    """The demo's design (96 districts, 405 products, 18,922 quotes), or a multiple of it.

    More products bring their own quotes; more quotes fall on the same products and regions.
    """
    if products_times == quotes_times == 1:
        return fresh(demo())
    rng = np.random.default_rng(1)
    regions = builtin_regions("bavaria")
    basket = _basket(len(demo_basket()) * products_times)
    basket["quotes"] *= quotes_times
    surveyed = choose_surveyed(regions, THESIS_SURVEYED_REGIONS, rng)
    return fresh(simulate_survey(regions, basket, surveyed, rng, core=THESIS_CORE_REGIONS))


def germany(surveyed: int = 95, products: int = 650, quotes: int = 300_000) -> Survey:
    """Germany's 400 districts."""
    return _national(builtin_regions("germany"), surveyed, products, quotes)


def municipalities(
    count: int = 11_000, surveyed: int = 1000, products: int = 100, quotes: int = 200_000
) -> Survey:
    """Invented municipalities that tile Germany."""
    return _national(_municipal_map(count), surveyed, products, quotes)


def write_survey(survey: Survey, folder: Path) -> tuple[Path, Path, Path]:
    """The files for --prices, --regions and --basket."""
    import geopandas

    folder.mkdir(parents=True, exist_ok=True)
    prices, shapes, basket = folder / "prices.csv", folder / "regions.gpkg", folder / "basket.csv"
    survey.quotes.drop(columns="row").assign(simulated="yes").to_csv(prices, index=False)
    regions = survey.regions
    table = regions.covariates[list(regions.default_covariates or ())].assign(name=regions.names)
    table = table.rename_axis("region").reset_index()
    geopandas.GeoDataFrame(table, geometry=regions.shapes, crs=4326).to_file(shapes)
    survey.basket[["weight", "name", "group"]].rename_axis("product").to_csv(basket)
    return prices, shapes, basket


def _basket(count: int) -> pd.DataFrame:
    """An even selection of the thesis's products, which repeat under new keys if they run out."""
    thesis = demo_basket()
    basket = thesis.iloc[np.arange(count) * len(thesis) // count].copy()
    copy = basket.groupby(level=0).cumcount()
    basket.index = pd.Index([f"{key}{n:02}" for key, n in copy.items()], name="product")
    return basket


def _national(regions: Regions, surveyed: int, products: int, quotes: int) -> Survey:
    """Each product is found in 70 to 100 % of the surveyed regions, so no two share their design."""
    rng = np.random.default_rng(2)
    basket = _basket(products)
    basket["regions"] = np.ceil(surveyed * rng.uniform(0.7, 1, products)).astype(int)
    basket["quotes"] = np.diff(np.linspace(0, quotes, products + 1).round()).astype(int)
    return fresh(simulate_survey(regions, basket, choose_surveyed(regions, surveyed, rng), rng))


def _municipal_map(count: int) -> Regions:
    """The Voronoi cells of random places. Each takes its district's covariates, with some scatter."""
    rng = np.random.default_rng(3)
    districts = builtin_regions("germany")
    country = shapely.union_all(districts.shapes)
    west, south, east, north = country.bounds
    candidates = shapely.points(rng.uniform((west, south), (east, north), (3 * count, 2)))
    inside, district = shapely.STRtree(districts.shapes).query(candidates, predicate="within")
    places, district = candidates[inside[:count]], district[:count]
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(places), extend_to=country, ordered=True)
    )
    cells = shapely.segmentize(cells, _BORDER_STEP_DEGREES)
    shapely.prepare(country)
    at_border = ~shapely.contains(country, cells)
    cells[at_border] = shapely.intersection(cells[at_border], country)

    keys = pd.Index([f"{number:05}" for number in range(1, count + 1)], name="region")
    around = districts.covariates.iloc[district].set_axis(keys)
    density = around["density"] * rng.lognormal(-0.3, 0.8, count)
    covariates = pd.DataFrame(
        {
            "population": (density * districts.covariates["area_km2"].sum() / count).round(),
            "density": density,
            "log_density": np.log(density),
            "income": around["income"] * rng.lognormal(0, 0.05, count),
        }
    )
    parents = {"parent": np.array(districts.keys), "parent_name": np.array(districts.names)}
    labels = pd.DataFrame({name: values[district] for name, values in parents.items()}, index=keys)
    names = tuple(f"Municipality {key}" for key in keys)
    return Regions(tuple(keys), names, cells, covariates, labels, districts.default_covariates)


def main() -> None:
    parser = argparse.ArgumentParser(description="Write a simulated national survey as input files.")
    parser.add_argument("size", choices=["germany", "municipalities"])
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    survey = germany() if arguments.size == "germany" else municipalities()
    print(*write_survey(survey, arguments.folder), sep="\n")


if __name__ == "__main__":
    main()
