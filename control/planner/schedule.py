"""The best schedule of one battery behind one meter, with full foresight."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from ...market.tariff.bill import Bill, bill
from ...market.tariff.calendar import Calendar
from ...schemas.assets import Battery, Load
from ...schemas.site import FORMAT_VERSION, Site
from ...schemas.tariff import Tariff
from .planner import make_plan
from .problem import Problem

_DEADLINE_S = 1800


@dataclass(frozen=True)
class Schedule:
    """A battery's power, positive where it charges, and the bill with and without it."""

    battery_kw: pd.Series
    energy_kwh: pd.Series
    """Stored at the end of each interval."""
    bill: Bill
    idle_bill: Bill
    warnings: list[str]


def schedule_battery(
    load_kw: pd.Series,
    step: timedelta,
    battery: Battery,
    tariff: Tariff,
    calendar: Calendar,
    dynamic: pd.DataFrame | None = None,
) -> Schedule:
    """The schedule with the lowest bill and wear. The battery ends no lower than it starts, and never exports.

    `load_kw` has a row for every interval. Where that is NaN, the battery rests and nothing is billed.
    `dynamic` has a column for each series that the tariff follows.
    """
    idle_bill = bill(tariff, load_kw, calendar, step=step, dynamic=dynamic)
    load = Load(name=f"beside {battery.name}"[:200])
    site = Site(
        format_version=FORMAT_VERSION,
        name="schedule",
        timezone=calendar.timezone,
        holidays=calendar.country and calendar.country.upper(),
        tariff=tariff,
        loads=[load],
        batteries=[battery],
    )
    problem = Problem(
        site,
        step,
        load_kw.fillna(0).to_frame(load.name),
        pd.DataFrame() if dynamic is None else dynamic,
        step_limits_kw={
            "import_limit_kw": np.where(load_kw.isna(), 0, np.inf),
            "export_limit_kw": np.maximum(-load_kw.fillna(0).to_numpy(float), 0),
        },
        final=True,
        end_energy_kwh={battery.name: battery.initial_soc * battery.capacity_kwh},
    )
    plan = make_plan(problem, deadline_s=_DEADLINE_S, gap=1e-6)
    battery_kw = pd.Series(plan.power_kw[battery.name])
    with_battery = bill(tariff, load_kw + battery_kw, calendar, step=step, dynamic=dynamic)
    warnings = [*idle_bill.warnings, *plan.notes, *(violation.message for violation in plan.violations)]
    return Schedule(battery_kw, pd.Series(plan.energy_kwh[battery.name]), with_battery, idle_bill, warnings)
