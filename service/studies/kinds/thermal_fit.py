"""The two-node thermal model of a zone, from its history."""

from math import pi, sin
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....model.devices.thermal import LinearZone
from ....model.learned.thermal import ThermalFit, ZoneHistory, fit_zone
from ....schemas.base import Model, Text
from ....schemas.reports import Chart, Report, Table
from ....schemas.thermal import Service, ThermalModel, Zone
from ....schemas.time import HOUR, MINUTE, UtcTime
from ..registry import Progress, Study

_Length = Field(min_length=1, max_length=200_000)
Temperatures = Annotated[list[Annotated[float, Field(ge=-90, le=60)] | None], _Length]
Amounts = Annotated[list[Annotated[float, Field(ge=-100, le=1e6)] | None], _Length]


class Case(Model):
    """A zone's history: means over each step, with null in gaps. Four weeks with setpoint changes fit well."""

    kind: Literal["thermal-fit"]
    note: Text | None = None
    start: UtcTime | None = None
    step_minutes: Literal[1, 2, 3, 5, 10, 15, 20, 30, 60] = 15
    service: Service = "cooling"
    cop: Annotated[float, Field(ge=0.01, le=100)] = 3.0
    """The sensible heat moved for each unit of `power_kw`. History cannot tell it: all results scale with it."""
    indoor_c: Temperatures
    indoor_sampled: bool = False
    """True where `indoor_c` is a sample at the start of each step, not the step's mean."""
    outdoor_c: Temperatures
    power_kw: Amounts
    """The electrical power of the heating or cooling."""
    irradiance_w_per_m2: Amounts | None = None

    @model_validator(mode="after")
    def _series_fit(self) -> Self:
        for name in ("outdoor_c", "power_kw", "irradiance_w_per_m2"):
            if (values := getattr(self, name)) is not None and len(values) != len(self.indoor_c):
                raise ValueError(f"indoor_c has {len(self.indoor_c)} values, and {name} has {len(values)}")
        return self


def run(case: Case, progress: Progress) -> ThermalFit:
    """Fits the model."""
    indoor, outdoor, sun, power = (
        np.array(values, float)
        for values in (case.indoor_c, case.outdoor_c, case.irradiance_w_per_m2 or 0, case.power_kw)
    )
    heat = power * (case.cop if case.service == "heating" else -case.cop)
    return fit_zone(
        ZoneHistory.of(case.step_minutes * MINUTE, indoor, outdoor, sun, heat, sampled=case.indoor_sampled)
    )


def report(case: Case, result: ThermalFit) -> Report:
    """The model, and how it did on the held-out days."""
    model = result.model
    hours = (model.air_kwh_per_k + model.mass_kwh_per_k) / model.envelope_kw_per_k
    return Report(
        headline=f"On {result.held_out_days:.0f} days that it had not seen, the model was {result.mae_c:.2f} °C off "
        f"on average up to a day ahead. Persistence was {result.persistence_mae_c:.2f} °C off.",
        figures={
            "Error, °C": result.mae_c,
            "Error of persistence, °C": result.persistence_mae_c,
            "Time constant, h": hours,
        },
        charts=[
            Chart(
                "The held-out days",
                "Hours",
                "Indoor temperature, °C",
                [step * case.step_minutes / 60 for step in range(len(result.measured_c))],
                {"Measured": result.measured_c, "Predicted once a day": result.predicted_c},
            )
        ],
        tables=[
            Table(
                'The zone\'s "model"',
                ["Field", "Value", "Standard error"],
                [[name, value, result.standard_errors[name]] for name, value in model.model_dump().items()],
            )
        ],
        notes=[
            *result.notes,
            f"Conductances, capacities and gains scale with the stated COP of {case.cop:g}.",
        ],
    )


def _example() -> dict[str, object]:
    model = ThermalModel(
        envelope_kw_per_k=0.3, coupling_kw_per_k=2, air_kwh_per_k=1, mass_kwh_per_k=6, internal_gain_kw=0.7
    )
    outdoor = [round(6 + 4 * sin((hour - 9) * pi / 12) + 3 * sin(hour / 19), 1) for hour in range(144)]
    power = [2.0 if hour % 24 in (6, 7, 8, 17, 18, 19, 20) else 0.8 for hour in range(144)]
    zone = Zone(name="house", service="heating", rated_kw=2, model=model)
    air = LinearZone.of(zone, HOUR, outdoor).simulate(19, power)[:, 0]
    return {
        "kind": "thermal-fit",
        "note": "Six simulated days of a house with a heat pump.",
        "step_minutes": 60,
        "service": "heating",
        "indoor_sampled": True,
        "indoor_c": [19.0, *air[:-1].round(1).tolist()],
        "outdoor_c": outdoor,
        "power_kw": power,
    }


STUDY = Study("Thermal model of a zone", Case, ThermalFit, run, report, _example())
