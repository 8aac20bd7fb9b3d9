"""`gridtwin replay`: the closed loop over history."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from ..options import AsJson, DataDir, SiteFile

app = typer.Typer()


@app.command(rich_help_panel="Run a site")
def replay(
    site: SiteFile,
    start: Annotated[
        str, typer.Option("--from", metavar="TIME", help="Without an offset, in the site's zone.")
    ],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="Not included.")],
    tariff: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A tariff in place of the site's.")
    ] = None,
    follow: Annotated[
        bool,
        typer.Option(
            help="Whether the batteries answer the grid meter between plans, to hold a peak or limit."
        ),
    ] = True,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Run the closed loop over history, and compare its cost with no control and with full foresight."""
    from dataclasses import replace

    from ...market.tariff.reading import load_tariff
    from ...schemas.time import parse_time
    from ...schemas.validation import load_site
    from ...service.control import replay as service
    from ..output import print_json, print_table, progress_bar, warn

    document = load_site(site)
    first, last = (parse_time(text, document.timezone) for text in (start, end))
    other = load_tariff(tariff) if tariff else None
    past = service.read_past_of_file(site, data, first, last, other.tariff if other else None)
    with progress_bar("Replaying") as progress:
        result = service.replay(past, follow=follow, progress=progress)
    result = replace(result, warnings=[*(other.warnings if other else ()), *result.warnings])
    warn(result.warnings)
    if as_json:
        print_json(result)
        return
    labels = {"idle": "No control", "rule": "Daily timer", "planner": "Planner", "perfect": "Full foresight"}
    rows = []
    for name, label in labels.items():
        cost = result.parts[name]
        amounts = cost.energy, cost.demand, cost.wear + cost.fuel, -cost.stored, cost.total
        money = [Decimal(f"{amount:z.2f}") for amount in (*amounts, result.idle_cost - cost.total)]
        rows.append([label, *money, cost.carbon_kg])
    columns = ["", "Energy", "Demand", "Wear, fuel", "Stored", "Cost", "Saving", "CO2, kg"]
    print_table(columns, rows, f"{document.name}, in {document.currency}")
    if result.saving_kept is not None:
        print(f"The planner keeps {result.saving_kept:.1%} of the saving of full foresight.")
