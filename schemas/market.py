"""How energy is priced and traded inside the site. `control` says which devices the market steers."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from .assets import Battery, EVCharger, Load
from .base import Efficiency, Fraction, Model, Name, NonNegative, Positive, Ref
from .dtdm import FlatTariff, LinkTariff, StorageBidding
from .errors import did_you_mean
from .price_loop import PriceLoopSettings

if TYPE_CHECKING:
    from .network import Network

SITE_ACCOUNT = "site"
"""Pays for every device that has no owner."""
UTILITY_ACCOUNT = "utility"
MARKET_ACCOUNT = "market"
"""Buys from the utility and sells to the owners, so it keeps the congestion rent and the gain on losses."""

Elasticity = Annotated[float, Field(ge=0, le=10)]


class Participant(Model):
    """How one device responds to price, under the DTDM or the price loop."""

    element: Annotated[Name, Ref("elements")]
    elasticity: Elasticity = 0
    """For a load or charger: the fall in use, in percent, for each percent that the price rises."""
    anchor_per_kwh: Positive | None = None
    """The price at which it takes its forecast in the DTDM; by default the tariff's price at the time."""
    storage: StorageBidding | None = None
    """How a battery bids in the DTDM. By default about its price's average over a day, with full power
    at half the tariff's mean price away from it."""
    tariffs: Annotated[list[LinkTariff], Field(max_length=20)] = []
    """What its owner pays on its flow in the DTDM, beside the price. A window is in steps of the site."""


class WeightedPrices(Model):
    """Boyd's weighted formula, in place of the plan's duals."""

    congestion_per_kwh: NonNegative
    """The price of each kWh more through a branch that is loaded above the threshold."""
    threshold_pct: Annotated[float, Field(ge=0, le=200)] = 80
    energy_weight: NonNegative = 1
    loss_weight: NonNegative = 1
    """Multiplies the energy price of the marginal losses."""


class Derating(Model):
    """A loading of its own for one line or transformer."""

    branch: Annotated[Name, Ref("elements")]
    max_loading_pct: Annotated[float, Field(gt=0, le=200)]


class DtdmSettings(Model):
    """The dynamic tariff distribution marketplace. It runs whenever it steers a device."""

    max_loading_pct: Annotated[float, Field(gt=0, le=200)] | None = None
    """The loading that it holds each line and transformer to; by default the planner's."""
    derated: list[Derating] = []
    capacity_shape: Literal["flat", "linear", "quadratic"] = "flat"
    """`flat` moves a price only at a limit. The others raise it from `ramp_start` on."""
    ramp_start: Annotated[Fraction, Field(lt=1)] = 0.8
    peak_per_kwh: NonNegative = 0
    """What a linear or quadratic shape adds to the price at the limit."""
    power_factor: Efficiency = 0.95
    """Assumed in the links' loss constants."""
    loss_pricing: Literal["average", "marginal"] = "average"
    bin_kwh: Annotated[float, Field(ge=1e-9, le=1e6)] | None = None
    """The grid of quantities. By default a power of ten that puts at most 200,000 bins under all bids."""
    tariffs: Annotated[list[LinkTariff], Field(max_length=20)] = []
    """On the flow from the grid, such as a ramp tariff. One with no owner only shapes the prices."""


class MarketSettings(Model):
    """Settings of local prices, markets and settlement."""

    price_cap_per_kwh: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """No published price is further from zero. By default ten times the highest tariff price or fuel cost."""
    weighted: WeightedPrices | None = None
    participants: list[Participant] = []
    dtdm: DtdmSettings = DtdmSettings()
    price_loop: PriceLoopSettings = PriceLoopSettings()
    settle_at: Literal["published", "tariff"] = "published"
    """Whether owners pay each device's published price, or the utility tariff's price wherever they are."""
    open_days: Annotated[int, Field(ge=1, le=400)] = 35
    """For how long a missed interval is still settled, and a late or corrected reading still adjusts one."""

    def participant(self, element: str) -> Participant:
        """How the device called `element` responds; by default, a load does not."""
        return next(
            (each for each in self.participants if each.element == element), Participant(element=element)
        )

    def problems(self, document: "Network") -> Iterator[str]:
        devices = {element.name: element for element in document.injections()}
        others = {element.name for element in document.elements()} - devices.keys()
        for name, count in Counter(each.element for each in self.participants).items():
            if count > 1:
                yield f'participants names "{name}" {count} times. Give it one entry.'
            if name in others:
                yield f'participants names "{name}", which takes and gives no power.'
        for each in self.participants:
            device = devices.get(each.element)
            if device and each.elasticity and not isinstance(device, Load | EVCharger):
                yield f'participant "{each.element}" has an elasticity, which only a load or charger takes.'
            if device and each.storage and not isinstance(device, Battery):
                yield f'participant "{each.element}" has storage settings, but it is not a battery.'
        branches = {branch.name for branch in document.branches()}
        for name in (each.branch for each in self.dtdm.derated):
            if name in (others | devices.keys()) - branches:
                yield f'dtdm.derated names "{name}", which is not a line, switch, transformer or regulator.'
        declared = getattr(document, "series", dict)()
        for tariff in [
            *self.dtdm.tariffs,
            *(tariff for each in self.participants for tariff in each.tariffs),
        ]:
            if isinstance(tariff, FlatTariff) and tariff.follows and tariff.follows not in declared:
                hint = did_you_mean(tariff.follows, declared)
                yield f'a flat tariff follows the series "{tariff.follows}", which no source declares.{hint}'
        control = getattr(document, "control", None)
        for device in devices.values():
            is_generation = getattr(device, "curtailable", False) or getattr(device, "dispatchable", False)
            if control and is_generation and control.steering_of(device.name) == "price_loop":
                yield (
                    f'the price loop steers loads, chargers and batteries, but not "{device.name}". '
                    "Give it to the planner or the DTDM in control.devices."
                )
            if device.owner in (UTILITY_ACCOUNT, MARKET_ACCOUNT):
                yield f'the owner of "{device.name}" cannot be "{device.owner}", an account that settlement keeps.'
