"""`krimi hedonic`: fit a geoadditive model of house prices, and value dwellings with it."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from krimi_engine.cli.console import print_notes
from krimi_engine.cli.flag_sets import with_flag_sets
from krimi_engine.cli.hedonic_flags import HedonicFlags
from krimi_engine.cli.product_flags import ProductFlags


@with_flag_sets
def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    flags: HedonicFlags,
    product: ProductFlags,
) -> None:
    """Model house prices and rents by date, place and features, and forecast them."""
    from krimi_engine.cli.hedonic_run import analyse
    from krimi_engine.housing.output import marked, summary_text
    from krimi_engine.housing.summary import quality
    from krimi_engine.io.records import write_csv, write_run_record
    from krimi_engine.io.staging import staged_output
    from krimi_engine.survey.modelled import PRODUCT_FILE, write_product

    analysis = analyse(flags, product)
    model, tables, notes = analysis.model, analysis.tables, analysis.notes
    facts = quality(model)
    options = {name: value for name, value in asdict(flags).items() if not isinstance(value, Path)}
    options |= asdict(product)
    options |= {"formula": str(model.formula), "family": model.family.distribution, "link": model.family.link}
    with staged_output(out, analysis.sources) as folder:
        (folder / "summary.txt").write_text(summary_text(model, tables.get("comparison"), notes), "utf-8")
        for name, table in tables.items():
            write_csv(marked(model, table), folder / f"{name}.csv")
        if analysis.product:
            write_product(analysis.product, folder / PRODUCT_FILE)
        if flags.plots:
            from krimi_engine.reporting.housing_figures import draw_effects, draw_residuals

            draw_effects(model, analysis.effects, folder / "effects.png")
            draw_residuals(model, tables["residuals"], folder / "residuals.png")
        record = {"model": asdict(facts), "simulated": model.sales.simulated}
        write_run_record(folder / "run.json", "hedonic", options, analysis.sources, notes, **record)
        written = sorted(file.name for file in folder.iterdir())
    print_notes(notes)
    print(
        f"The model explains {100 * facts.deviance_explained:.1f} % of the deviance of {facts.sales:,} "
        "prices, "
        f"with {facts.edf:.1f} effective degrees of freedom."
    )
    print(f"Wrote {', '.join(written)} to {out}")
