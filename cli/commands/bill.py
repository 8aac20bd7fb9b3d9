"""`gridtwin bill`: a load under a tariff."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import AsJson, CalendarZone, Holidays, Zone

app = typer.Typer()

LoadFile = Annotated[Path, typer.Argument(metavar="LOAD", help="A meter's export.", show_default=False)]
LoadSeries = Annotated[
    str | None, typer.Option("--series", metavar="NAME", help="The load's series, of several.")
]
LoadUnit = Annotated[
    str | None, typer.Option("--unit", metavar="U", help="The load's unit, if its file lacks it.")
]
PriceFile = Annotated[Path | None, typer.Option("--price", metavar="FILE", help="A price for each interval.")]
PriceSeries = Annotated[
    str | None, typer.Option(metavar="NAME", help="The price's series or node, of several.")
]
PriceUnit = Annotated[str | None, typer.Option(metavar="U", help="The price's unit, such as USD/MWh.")]
TARIFF_HELP = "A URDB rate, a tariff of ours, or a site file."


@app.command(rich_help_panel="Tools")
def bill(
    load: LoadFile,
    tariff: Annotated[Path, typer.Option(metavar="FILE", help=TARIFF_HELP, show_default=False)],
    price: PriceFile = None,
    tz: Zone = None,
    calendar_tz: CalendarZone = None,
    holidays: Holidays = None,
    series: LoadSeries = None,
    unit: LoadUnit = None,
    price_series: PriceSeries = None,
    price_unit: PriceUnit = None,
    as_json: AsJson = False,
) -> None:
    """Bill a load under a tariff."""
    from dataclasses import replace

    from ...market.tariff.bill import bill as make_bill
    from ..billing_input import CHARGES, Choice, charges, read_billing_input
    from ..output import print_json, print_table, warn

    prices = price and Choice(price, price_series, price_unit)
    given = read_billing_input(Choice(load, series, unit), tariff, prices, tz, calendar_tz, holidays)
    result = make_bill(given.tariff, given.load_kw, given.calendar, step=given.step, dynamic=given.dynamic)
    result = replace(result, warnings=[*given.warnings, *result.warnings])
    warn(result.warnings)
    if as_json:
        print_json(result)
        return
    rows: list[list[object]] = []
    for period in result.periods:
        billed_kw = max((line.billed_kw for line in period.demands), default=None)
        rows.append([period.start, period.import_kwh, billed_kw, *charges(period)])
    rows.append(["Total", sum(period.import_kwh for period in result.periods), None, *charges(result)])
    print_table(["From", "kWh", "Billed kW", *CHARGES], rows, given.tariff.name)
