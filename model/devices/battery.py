"""A battery as an energy store with constant efficiencies. Positive power charges, at the AC terminals."""

from datetime import timedelta
from typing import Protocol, Self, TypeVar

from ...schemas.assets import Battery
from ...schemas.time import HOUR


class _Scalable(Protocol):
    def __mul__(self, factor: float, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...


Power = TypeVar("Power", bound=_Scalable)


def energy_gain_kwh(battery: Battery, charge_kw: Power, discharge_kw: Power, step: timedelta) -> Power:
    """The rise in stored energy over one step. The powers may be numbers, arrays or solver variables."""
    hours = step / HOUR
    stored = charge_kw * (hours * battery.charge_efficiency)
    return stored - discharge_kw * (hours / battery.discharge_efficiency)


def energy_after(battery: Battery, energy_kwh: float, power_kw: float, step: timedelta) -> float:
    """Stored energy after holding `power_kw` for one step."""
    return energy_kwh + energy_gain_kwh(battery, max(power_kw, 0.0), max(-power_kw, 0.0), step)


def energy_range_kwh(battery: Battery, *, hold_reserve: bool = True) -> tuple[float, float]:
    """The least and the most that it may store. The outage reserve is released on an island."""
    floor = max(battery.min_soc, battery.reserve_soc) if hold_reserve else battery.min_soc
    return floor * battery.capacity_kwh, battery.max_soc * battery.capacity_kwh


def power_range_kw(
    battery: Battery, energy_kwh: float, step: timedelta, *, hold_reserve: bool = True
) -> tuple[float, float]:
    """The lowest and highest power that it can hold for one step. Zero is always within them."""
    floor, ceiling = energy_range_kwh(battery, hold_reserve=hold_reserve)
    discharge = (floor - energy_kwh) / energy_gain_kwh(battery, 0.0, 1.0, step)
    charge = (ceiling - energy_kwh) / energy_gain_kwh(battery, 1.0, 0.0, step)
    return -min(max(discharge, 0.0), battery.rated_kw), min(max(charge, 0.0), battery.rated_kw)


def feasible_power_kw(
    battery: Battery, energy_kwh: float, power_kw: float, step: timedelta, *, hold_reserve: bool = True
) -> float:
    """The power nearest to `power_kw` that it can hold for one step."""
    lowest, highest = power_range_kw(battery, energy_kwh, step, hold_reserve=hold_reserve)
    return min(max(power_kw, lowest), highest)
