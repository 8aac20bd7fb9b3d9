"""`gridtwin fit-thermal` and `gridtwin fit-ev`: models of flexible loads, from their history."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...schemas.errors import InputError
from ..options import AsJson, CalendarZone, DataDir, Holidays, SiteFile, Zone
from ..output import print_fields, print_json, print_table, warn

app = typer.Typer()


class DateOrder(StrEnum):
    """Whether the day or the month comes first."""

    dmy = "dmy"
    mdy = "mdy"


@app.command("fit-thermal", rich_help_panel="Run a site")
def fit_thermal(
    site: SiteFile,
    zone: Annotated[str, typer.Argument(metavar="ZONE", help="One of the site's zones.", show_default=False)],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="By default six weeks back.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="By default now.")] = None,
    sampled: Annotated[
        bool, typer.Option("--sampled", help="The temperature is a sample at each stamp, not a mean.")
    ] = False,
    propose: Annotated[bool, typer.Option("--propose", help="Keep the model as a draft revision.")] = False,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Fit a zone's thermal model to its stored history, so that the planner can shift its load."""
    from ...schemas.time import parse_time
    from ...service.forecasts.zones import fit_stored_zone, propose_zone_model
    from ...service.twin import Twin

    with Twin.open(site, data) as twin:
        first, last = (
            None if text is None else parse_time(text, twin.site.timezone) for text in (start, end)
        )
        fit = fit_stored_zone(twin, zone, first, last, sampled=sampled)
        draft = propose_zone_model(twin, zone, fit.model, "command line") if propose else None
    warn(fit.notes)
    if as_json:
        print_json(fit.model_dump(exclude={"measured_c", "predicted_c"}) | {"draft": draft})
        return
    values = fit.model.model_dump()
    print_table(
        ["Field", "Value", "Standard error"], [(n, v, fit.standard_errors[n]) for n, v in values.items()]
    )
    errors = {"The model": fit.mae_c, "Persistence": fit.persistence_mae_c}
    print_fields(errors, f"Mean error in °C up to a day ahead, on {fit.held_out_days:.0f} days held out")
    rounded = json.dumps({name: float(f"{value:.4g}") for name, value in values.items()})
    print(f"It is draft {draft}." if draft else f'For the zone in the site file:\n"model": {rounded}')


@app.command("fit-ev", rich_help_panel="Tools")
def fit_ev(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table with a row for each visit.", show_default=False)
    ],
    tz: Zone = None,
    calendar_tz: CalendarZone = None,
    holidays: Holidays = None,
    columns: Annotated[
        str | None, typer.Option(metavar="ARRIVE,DEPART,ENERGY", help="The headings, if they are not found.")
    ] = None,
    dates: Annotated[DateOrder | None, typer.Option(help="Where the dates leave it open.")] = None,
    charger: Annotated[str, typer.Option(metavar="NAME", help="Its name in the site file.")] = "charger",
    point_kw: Annotated[float, typer.Option(help="The most that one vehicle can take.")] = 7.0,
    scenarios: Annotated[int, typer.Option(help="How many days of visits to draw, for --json.")] = 0,
    seed: int = 1,
    as_json: AsJson = False,
) -> None:
    """Learn when vehicles arrive, how long they stay and what they take, for the planner."""
    from ...ingest.visits import read_visits
    from ...schemas.validation import parse
    from ...service.studies.kinds.ev_behaviour import Case, report, run

    if (local := calendar_tz or tz) is None:
        raise InputError("Habits follow the local clock. Give its zone with --tz.")
    named = None if columns is None else [name.strip() for name in columns.split(",")]
    if named and len(named) != 3:
        raise InputError(f"--columns names {len(named)} columns. Give three: ARRIVE,DEPART,ENERGY.")
    visits, warnings = read_visits(log, tz, columns=named, dates=dates.value if dates else None)
    settings = {"charger": charger, "point_kw": point_kw, "scenarios": scenarios, "seed": seed}
    case = parse(
        Case,
        {"kind": "ev-behaviour", "visits": [], "timezone": local, "holidays": holidays} | settings,
        "options",
    )
    case = case.model_copy(update={"visits": visits})
    result = run(case, lambda _: None)
    warn(warnings)
    if as_json:
        print_json(result.model_dump(mode="json") | {"warnings": warnings})
        return
    shown = report(case, result)
    print(shown.headline, end="\n\n")
    print_table(shown.tables[0].columns, shown.tables[0].rows)
    entries = ",\n".join(f"  {need.model_dump_json()}" for need in result.charging)
    print(f'For "control" in the site file:\n"charging": [\n{entries}\n]')
