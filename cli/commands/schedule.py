"""`gridtwin schedule`: the best use of a battery, with full foresight."""

from math import isfinite
from pathlib import Path
from typing import Annotated

import typer

from ...schemas.errors import InputError
from ..options import AsJson, CalendarZone, Holidays, Zone
from .bill import TARIFF_HELP, LoadFile, LoadSeries, LoadUnit, PriceFile, PriceSeries, PriceUnit

app = typer.Typer()


@app.command(rich_help_panel="Tools")
def schedule(
    load: LoadFile,
    battery_kw: Annotated[float, typer.Option(metavar="P", help="Its power, at the AC terminals.")],
    battery_kwh: Annotated[float, typer.Option(metavar="E", help="Its usable energy.")],
    price: PriceFile = None,
    tariff: Annotated[Path | None, typer.Option(metavar="FILE", help=TARIFF_HELP)] = None,
    efficiency: Annotated[float, typer.Option(metavar="F", help="One way, as a fraction.")] = 0.95,
    tz: Zone = None,
    calendar_tz: CalendarZone = None,
    holidays: Holidays = None,
    series: LoadSeries = None,
    unit: LoadUnit = None,
    price_series: PriceSeries = None,
    price_unit: PriceUnit = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the schedule here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find the battery schedule with the lowest bill. It starts half full, ends no lower, and does not export."""
    if price is None and tariff is None:
        raise InputError("Give the prices with --price FILE, or a tariff with --tariff FILE.")
    for flag, size in (("--battery-kw", battery_kw), ("--battery-kwh", battery_kwh)):
        if not (isfinite(size) and 0 < size <= 1e8):
            raise InputError(f"{flag} must be above 0 and at most 1e8, not {size:g}.")
    if not 0.01 <= efficiency <= 1:
        raise InputError(f"--efficiency must be a fraction from 0.01 to 1, such as 0.95, not {efficiency:g}.")

    import pandas as pd

    from ...control.planner.schedule import schedule_battery
    from ...schemas.assets import Battery
    from ..billing_input import CHARGES, Choice, charges, read_billing_input
    from ..output import print_json, print_table, warn, write_file

    prices = price and Choice(price, price_series, price_unit)
    given = read_billing_input(Choice(load, series, unit), tariff, prices, tz, calendar_tz, holidays)
    battery = Battery(
        name="battery",
        rated_kw=battery_kw,
        capacity_kwh=battery_kwh,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        min_soc=0,
    )
    result = schedule_battery(given.load_kw, given.step, battery, given.tariff, given.calendar, given.dynamic)
    warnings = [*given.warnings, *result.warnings]
    warn(warnings)
    if out:
        table = pd.DataFrame(
            {"load_kw": given.load_kw, "battery_kw": result.battery_kw, "stored_kwh": result.energy_kwh}
        )
        write_file(out, table.to_csv(index_label="time", date_format="%Y-%m-%dT%H:%M:%SZ"))
    idle, best = result.idle_bill, result.bill
    if as_json:
        print_json(
            {
                "cost": best.total,
                "idle_cost": idle.total,
                "start": given.load_kw.index[0],
                "interval_s": given.step,
                "battery_kw": result.battery_kw,
                "stored_kwh": result.energy_kwh,
                "warnings": warnings,
            }
        )
        return
    lines = zip(CHARGES, charges(idle), charges(best), strict=True)
    rows = [(name, before, after, before - after) for name, before, after in lines]
    print_table(["", "Without the battery", "With it", "Saving"], rows)
