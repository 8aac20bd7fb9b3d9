"""The DTDM's configured tariffs for one interval, with their memory rebuilt from the meters."""

from typing import Any

from ...market.dtdm.tariffs import TariffMeter, Terms
from ...market.settlement import Charge
from ...schemas.dtdm import FlatTariff, LinkTariff, RampTariff, TargetTariff
from ...schemas.market import MARKET_ACCOUNT
from ...schemas.time import DAY, HOUR
from ..history import injections_kw, latest
from .interval import Interval

_WINDOWS_REPLAYED = 5  # What an exponential average held before that weighs less than 0.01 %.
_FURTHEST_BACK = 7 * DAY


class LiveTariffs:
    """By device, and under None those on the flow from the grid, which is taken as the sum of the devices'."""

    def __init__(self, interval: Interval, steered: set[str]) -> None:
        cycle, site = interval.cycle, interval.cycle.site
        borne = {each.element: each.tariffs for each in site.market.participants if each.element in steered}
        hours = site.step / HOUR
        self._meters = {
            bearer: [TariffMeter(tariff, hours, interval.cap_per_kwh) for tariff in tariffs]
            for bearer, tariffs in {None: site.market.dtdm.tariffs, **borne}.items()
        }
        meters = [(bearer, meter) for bearer, each in self._meters.items() for meter in each]
        if steps := max((_memory_steps(meter.tariff) for _, meter in meters), default=0):
            start = cycle.end - min(steps * site.step, _FURTHEST_BACK)
            energy_kwh = injections_kw(cycle.twin, site, start, cycle.end, known_at=cycle.at) * hours
            for bearer, meter in meters:
                for energy in energy_kwh.sum(axis=1) if bearer is None else energy_kwh[bearer]:
                    meter.settle(float(energy))
        for _, meter in meters:
            if isinstance(meter.tariff, FlatTariff) and (series := meter.tariff.follows):
                reading = latest(cycle.twin, [series], known_at=cycle.at).get(series)
                meter.series_rate = reading.value if reading else 0.0
                if reading is None or reading.stale:
                    cycle.note(f'A flat tariff follows "{series}", which has no recent value.')

    def for_bidding(self, bearer: str | None) -> list[Terms]:
        """The terms that shape a bid."""
        return [terms for meter in self._meters.get(bearer, ()) if (terms := meter.terms())]

    def for_settling(self, bearer: str | None, contracted_kwh: float) -> list[dict[str, Any]]:
        """The terms that the metered energy will settle on, as they are stored. Ask only after clearing."""
        charges = []
        for meter in self._meters.get(bearer, ()):
            meter.contracted_kwh = contracted_kwh
            if terms := meter.terms():
                collector = meter.tariff.owner or MARKET_ACCOUNT
                charges.append(Charge(f"{meter.tariff.kind} tariff", collector, terms).to_json())
        return charges


def _memory_steps(tariff: LinkTariff) -> int:
    if isinstance(tariff, RampTariff):
        return tariff.window * (_WINDOWS_REPLAYED if tariff.average == "exponential" else 1)
    return int(isinstance(tariff, TargetTariff) and tariff.target == "volatility")
