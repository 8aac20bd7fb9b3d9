"""Forecasts: the newest, scenarios, past ones against their outcomes, accuracy, and fitting."""

from typing import Annotated

import pandas as pd
from fastapi import APIRouter, Query
from pydantic import BaseModel

from ....model.learned.thermal import ThermalFit
from ....schemas.base import Model, Name
from ....schemas.time import DAY, HOUR, UtcTime
from ...forecasts import reading, zones
from ..access import Operator, TheTwin, Viewer
from .readings import Moment, moment

router = APIRouter(tags=["forecasts"])

Series = Annotated[str, Query(min_length=1, max_length=300, description="A name from /forecasts.")]


class IssuedForecast(BaseModel):
    """One series from one origin, in the series' own unit."""

    series: str
    origin: UtcTime
    model: str
    notes: list[str]
    """Each fallback that applies."""
    time: list[UtcTime]
    quantiles: dict[str, list[float]]
    """`q2`, `q10`, `q25`, `q50`, `q75`, `q90` and `q98`, each with a value for each time."""
    scenarios: list[list[float]]
    """Equally likely paths."""


class Outcome(BaseModel):
    """One interval: what happened, and what had been forecast."""

    time: UtcTime
    actual: float | None
    origin: UtcTime | None
    q10: float | None
    q50: float | None
    q90: float | None


class RefitRequest(Model):
    """One series to fit again."""

    series: Name


class ZoneFitRequest(Model):
    """A zone to fit to its stored history; by default that of the last six weeks."""

    zone: Name
    start: UtcTime | None = None
    end: UtcTime | None = None
    sampled: bool = False
    """True where the indoor temperature is a sample at each stamp, not a mean."""
    propose: bool = False
    """True to keep the model as a draft revision of the site."""


class ZoneFit(ThermalFit):
    """The fit, and the draft that holds it if one was asked for."""

    draft: int | None


@router.get("/forecasts")
def forecasts(
    twin: TheTwin, _: Viewer, days: Annotated[float, Query(gt=0, le=366)] = 7, at: Moment = None
) -> list[reading.ForecastStatus]:
    """Each series that is forecast, with its model and the accuracy of the forecasts of the last `days`."""
    return reading.forecast_status(twin, days * DAY, moment(twin, at))


@router.get("/forecasts/issued")
def issued(
    twin: TheTwin,
    _: Viewer,
    series: Series,
    at: Moment = None,
    scenarios: Annotated[int, Query(ge=0, le=200)] = 0,
    seed: Annotated[int, Query(ge=0, lt=2**32)] = 0,
) -> IssuedForecast:
    """The newest forecast of a series, or the one that was newest at a time."""
    forecast = reading.issued_forecast(twin, series, moment(twin, at))
    return IssuedForecast(
        series=series,
        origin=forecast.origin,
        model=forecast.model,
        notes=list(forecast.notes),
        time=list(forecast.index),
        quantiles={str(name): values.tolist() for name, values in forecast.quantiles.items()},
        scenarios=forecast.scenarios(scenarios, seed).tolist(),
    )


@router.get("/forecasts/outcomes")
def outcomes(
    twin: TheTwin,
    _: Viewer,
    series: Series,
    start: Moment = None,
    end: Moment = None,
    lead_hours: Annotated[float, Query(ge=0, le=168)] = 0,
) -> list[Outcome]:
    """What happened, beside the last forecast issued at least `lead_hours` before. By default the last week."""
    last = moment(twin, end) or twin.now()
    table = reading.against_outcomes(
        twin, series, moment(twin, start) or last - 7 * DAY, last, lead_hours * HOUR
    )
    rows = table.reset_index().to_dict("records")
    return [
        Outcome.model_validate({key: None if pd.isna(v) else v for key, v in row.items()}) for row in rows
    ]


@router.post("/forecasts/refit")
def refit_series(twin: TheTwin, user: Operator, request: RefitRequest) -> reading.ForecastStatus:
    """Fits one series again now, as after a change in its use. The next cycle takes the new model."""
    return reading.refit_one(twin, request.series, user.name)


@router.post("/forecasts/thermal-fit")
def thermal_fit(twin: TheTwin, user: Operator, request: ZoneFitRequest) -> ZoneFit:
    """Fits a zone's thermal model, which the planner needs before it can shift the zone's load."""
    fit = zones.fit_stored_zone(twin, request.zone, request.start, request.end, sampled=request.sampled)
    draft = zones.propose_zone_model(twin, request.zone, fit.model, user.name) if request.propose else None
    return ZoneFit(**dict(fit), draft=draft)
