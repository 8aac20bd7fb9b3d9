"""`gridtwin backtest` and `gridtwin refit`."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...schemas.errors import InputError
from ..options import AsJson, CalendarZone, DataDir, Holidays, SiteFile, Zone
from ..output import print_fields, print_json, print_table, progress_bar, warn, write_file

if TYPE_CHECKING:
    from ...schemas.site import Location

app = typer.Typer()


class Forecastable(StrEnum):
    """What a file may hold."""

    power_kw = "power_kw"
    thermal_kw = "thermal_kw"
    price_per_kwh = "price_per_kwh"
    carbon_kg_per_kwh = "carbon_kg_per_kwh"


@app.command(rich_help_panel="Tools")
def backtest(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The readings.", show_default=False)],
    start: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day to forecast.")],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="The day after the last.")],
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write origin,time,q10,q50,q90.")] = None,
    weather: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Temperature and irradiance, taken as known ahead.")
    ] = None,
    tz: Zone = None,
    calendar_tz: CalendarZone = None,
    holidays: Holidays = None,
    series: Annotated[str | None, typer.Option(metavar="NAME", help="Which of the file's series.")] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="U", help="Its unit, where the file names none.")
    ] = None,
    weather_unit: Annotated[
        str | None, typer.Option(metavar="U", help="The weather's unit, where its file names none.")
    ] = None,
    quantity: Annotated[Forecastable, typer.Option(help="What it measures.")] = Forecastable.power_kw,
    zero_is_missing: Annotated[bool, typer.Option("--zero-is-missing", help="Every 0 is a gap.")] = False,
    pv_at: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="The readings are the output of a PV array here.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=7, help="How many days each forecast covers.")] = 1,
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A candidate; repeat it. By default all built-in."),
    ] = None,
    refit_days: Annotated[int, typer.Option(min=1, max=366, help="Days between fits.")] = 7,
    as_json: AsJson = False,
) -> None:
    """Forecast each day from earlier readings alone, and score the forecasts."""
    from ...ingest.files import read_series, read_weather
    from ...model.forecast.timeline import Calendar
    from ...schemas.files import ReadOptions
    from ...schemas.forecast import ForecastSettings
    from ...schemas.series import UNITS
    from ...schemas.time import zone
    from ...schemas.validation import parse
    from ...service.forecasts.backtest import backtest as run_backtest

    first, last = _date(start, "--from"), _date(end, "--to")
    calendar = Calendar(zone(calendar_tz or tz or "UTC").key, holidays)
    if out and not out.parent.is_dir():
        raise InputError(f"{out}: cannot be written, because its folder does not exist.")
    if (
        out
        and out.exists()
        and any(path and path.exists() and out.samefile(path) for path in (file, weather))
    ):
        raise InputError(f"{out}: is an input. Give --out another name.")
    options, weather_options = (
        parse(ReadOptions, {"timezone": tz, "unit": u}, "options") for u in (unit, weather_unit)
    )
    readings = read_series(file, quantity.value, options, series=series)
    sky, warnings = read_weather(weather, weather_options) if weather else (None, [])
    if not (calendar_tz or tz):
        warnings.append("Days run from midnight UTC. Give the local calendar with --calendar-tz.")
    with progress_bar("Backtest") as progress:
        result = run_backtest(
            readings.values,
            first,
            last,
            interval=readings.interval,
            weather=sky,
            calendar=calendar,
            quantity=quantity.value,
            zero_is_missing=zero_is_missing,
            array_at=_location(pv_at) if pv_at else None,
            days=days,
            models=list(dict.fromkeys(model or ForecastSettings().models)),
            refit_days=refit_days,
            progress=progress,
        )
    if out:
        table = result.forecasts[["origin", "time", "q10", "q50", "q90"]]
        write_file(out, table.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.7g"))
    score, warnings = result.score, [*readings.warnings, *warnings, *result.notes]
    warn(warnings)
    shown = UNITS[quantity.value]
    if as_json:
        figures = {
            "mae": score.mae,
            "naive_mae": score.naive_mae,
            "coverage": score.coverage,
            "ratio": score.ratio,
        }
        print_json(
            figures | {"unit": shown, "steps": score.steps, "models": result.models, "warnings": warnings}
        )
        return
    print_fields(
        {
            f"Mean absolute error, {shown}": score.mae,
            f"The same for last week's readings, {shown}": score.naive_mae,
            "Ratio": score.ratio,
            "Share inside the 10-90 % band": score.coverage,
            "Steps scored": score.steps,
        }
    )
    print_table(["Model", "Origins"], result.models.items())


@app.command(rich_help_panel="Run a site")
def refit(
    site: SiteFile,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Learn only from what was known then.")
    ] = None,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Fit every forecast model on the stored history now. `serve` does this by itself."""
    from ...schemas.time import parse_time
    from ...service.forecasts.fitting import refit as refit_site
    from ...service.forecasts.reading import forecast_series
    from ...service.forecasts.scoring import score_backlog
    from ...service.twin import Twin

    with Twin.open(site, data) as twin, progress_bar("Fitting") as progress:
        time = None if at is None else parse_time(at, twin.site.timezone)
        fits = refit_site(
            twin, time, only=forecast_series(twin.site_at(time or twin.now())), progress=progress
        )
        score_backlog(twin)
    warnings = [f"{name}: {note}" for name, fit in fits.items() for note in fit.notes]
    if fits and not any(fit.days for fit in fits.values()):
        warnings.append("The store holds no history to learn from. Load it with gridtwin ingest.")
    warn(warnings)
    rows = {
        name: {"model": fit.model, "history_days": fit.days, "backtest_mae": fit.errors}
        for name, fit in fits.items()
    }
    if as_json:
        print_json({"series": rows, "warnings": warnings})
        return
    print_table(
        ["Series", "Model", "Days of history", "Backtest error", "Naive error"],
        [
            (name, fit.model, fit.days, fit.errors.get(fit.model), fit.errors.get("naive"))
            for name, fit in fits.items()
        ],
    )


def _date(text: str, flag: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f'{flag} "{text}" is not a date. Write it like 2026-01-31.') from None


def _location(text: str) -> "Location":
    from ...schemas.site import Location
    from ...schemas.validation import parse

    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        raise InputError(f'--pv-at "{text}" is not a place. Write it like 52.19,0.13.') from None
    return parse(Location, {"latitude": latitude, "longitude": longitude}, "--pv-at")
