"""Loads, PV arrays, storage and own curves through time: each bids for a period and then acts at each step."""

from datetime import timedelta

from ...model.devices.battery import energy_after, power_range_kw
from ...schemas.assets import Battery
from ...schemas.dtdm import Bid, LoadModel, MarketRules, PVModel, StorageModel
from ...schemas.time import HOUR
from . import bids
from .curve import Curve, to_bins, whole_bins
from .kernels import Floats
from .tariffs import smoothing

_IN_USE_WITHIN = timedelta(hours=12)


class LoadLeaf:
    """A load that bids its forecast and acts on its true need."""

    def __init__(
        self, model: LoadModel, power_kw: Floats, step: timedelta, rules: MarketRules, min_drop: float
    ) -> None:
        self._power_kw, self._hours, self._rules, self._min_drop = power_kw, step / HOUR, rules, min_drop
        self._elasticity = model.elasticity
        self._anchor = model.anchor_per_kwh or rules.flat_rate_per_kwh
        self._most_kwh = float(power_kw.max() if model.max_kw is None else model.max_kw) * self._hours
        self._reach = _IN_USE_WITHIN // step
        self._standby_kwh = 0.0

    def bid(self, at: int, steps: int, error: float) -> Curve:
        """Its curve for the `steps` from `at`, on a forecast that is wrong by the share `error`."""
        size = self._rules.bin_kwh
        true_kwh = float(self._power_kw[at : at + steps].sum()) * self._hours
        forecast_kwh = true_kwh * (1 + error)
        self._standby_kwh = 0.0
        # A load that is off now but was or will be on can still be drawn in by a low price.
        if self._elasticity and min(true_kwh, forecast_kwh) < size / 2 and self._in_use_around(at):
            forecast_kwh = max(forecast_kwh, size)
            self._standby_kwh = size / steps if to_bins(true_kwh, size) == 0 else 0.0
        most_kwh = self._most_kwh * steps
        return bids.load_curve(
            forecast_kwh, most_kwh, self._elasticity, self._anchor, self._rules, self._min_drop
        )

    def act(self, at: int, price: float) -> float:
        """Its energy in step `at`."""
        baseline = self._standby_kwh or float(self._power_kw[at]) * self._hours
        return bids.load_response(baseline, self._most_kwh, self._elasticity, self._anchor, price)

    def _in_use_around(self, at: int) -> bool:
        return bool(self._power_kw[max(at - self._reach, 0) : at + self._reach + 1].any())


class PVLeaf:
    """An array that bids its forecast and gives what the sun allows."""

    def __init__(
        self, model: PVModel, output_kw: Floats, step: timedelta, bin_kwh: float, min_drop: float
    ) -> None:
        self._curtailable, self._output_kw, self._hours = model.curtailable, output_kw, step / HOUR
        self._bin_kwh, self._min_drop = bin_kwh, min_drop

    def bid(self, at: int, steps: int, error: float) -> Curve:
        """Its curve for the `steps` from `at`, on a forecast that is wrong by the share `error`."""
        forecast_kwh = float(self._output_kw[at : at + steps].sum()) * self._hours * (1 + error)
        self._bid = bids.pv_curve(forecast_kwh, self._curtailable, self._bin_kwh, self._min_drop)
        self._steps = steps
        return self._bid

    def act(self, at: int, price: float) -> float:
        """Its energy in step `at`, which is never positive."""
        available_kwh = float(self._output_kw[at]) * self._hours
        if not self._curtailable:
            return -available_kwh
        return bids.pv_response(available_kwh, self._bid, price, 1 / self._steps)


class StorageLeaf:
    """A battery that bids within its charge, and remembers its prices."""

    def __init__(self, model: StorageModel, step: timedelta, rules: MarketRules, min_drop: float) -> None:
        self.model, self._step, self._rules, self._min_drop = model, step, rules, min_drop
        self._battery = Battery(
            name="storage",
            rated_kw=max(model.charge_kw, model.discharge_kw),
            capacity_kwh=model.capacity_kwh,
            charge_efficiency=model.charge_efficiency,
            discharge_efficiency=model.discharge_efficiency,
            min_soc=0,
        )
        self.stored_kwh = model.soc * model.capacity_kwh
        self.average_price: float | None = None

    def bid(self, at: int, steps: int, error: float) -> Curve:
        """Its curve for the `steps` from `at`. It knows its own charge, so there is no forecast error."""
        self._steps = steps
        self._untrimmed = self._full_curve(steps)
        return self._trimmed(self._untrimmed, steps)

    def curve_for_one_step(self) -> Curve:
        """What it would bid for the next step alone."""
        return self._trimmed(self._full_curve(1), 1)

    def act(self, at: int, price: float) -> float:
        """Its energy in step `at`. A dispatchable unit waits for its dispatcher."""
        if self.model.dispatchable:
            return 0.0
        return self.feasible_kwh(bids.storage_response(self.model, self._untrimmed, price) / self._steps)

    def feasible_kwh(self, energy_kwh: float) -> float:
        """The nearest energy for one step that its power and charge allow."""
        least, most = self._range_kwh(1)
        return min(max(energy_kwh, least), most)

    def store(self, energy_kwh: float) -> None:
        """Moves its charge on by one step."""
        stored = energy_after(self._battery, self.stored_kwh, energy_kwh / (self._step / HOUR), self._step)
        self.stored_kwh = min(max(float(stored), 0.0), self.model.capacity_kwh)

    def remember(self, price: float) -> None:
        """Adds a period's node price to its moving average."""
        average = price if self.average_price is None else self.average_price
        self.average_price = average + smoothing(self.model.window) * (price - average)

    def _full_curve(self, steps: int) -> Curve:
        hours = steps * self._step / HOUR
        full_kwh = (-self.model.discharge_kw * hours, self.model.charge_kw * hours)
        average = self._rules.flat_rate_per_kwh if self.average_price is None else self.average_price
        return bids.storage_curve(self.model, average, full_kwh, self._rules.bin_kwh, self._min_drop)

    def _trimmed(self, curve: Curve, steps: int) -> Curve:
        least, most = self._range_kwh(steps)
        return curve.between(-whole_bins(-least, curve.bin_kwh), whole_bins(most, curve.bin_kwh))

    def _range_kwh(self, steps: int) -> tuple[float, float]:
        least, most = power_range_kw(self._battery, self.stored_kwh, steps * self._step)
        hours = steps * self._step / HOUR
        return max(least, -self.model.discharge_kw) * hours, min(most, self.model.charge_kw) * hours


class CurveLeaf:
    """A bidder with a curve of its own, which it follows exactly."""

    def __init__(self, model: Bid, step: timedelta, bin_kwh: float, min_drop: float) -> None:
        self._model, self._hours, self._bin_kwh, self._min_drop = model, step / HOUR, bin_kwh, min_drop

    def bid(self, at: int, steps: int, error: float) -> Curve:
        """Its curve for the `steps` from `at`."""
        self._bid = bids.posted_curve(self._model, steps * self._hours, self._bin_kwh, self._min_drop)
        self._steps = steps
        return self._bid

    def act(self, at: int, price: float) -> float:
        """Its energy in step `at`."""
        return self._bid.quantity_at(price) / self._steps


Leaf = LoadLeaf | PVLeaf | StorageLeaf | CurveLeaf
