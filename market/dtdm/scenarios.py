"""The five case studies of Poulin (2015): twenty homes on four transformers, on any meter data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...schemas.dtdm import CapacityTariff, LinkTariff, MarketNode, MarketRules, RampTariff
from ...schemas.errors import InputError
from .kernels import Floats
from .losses import loss_constant
from .simulation import Run
from .tree import Tree

TRANSFORMERS, HOMES_EACH = 4, 5
MARKET, DISTRIBUTION, STORAGE = "DSO Market", "DSO Distr", "DSO Storage"
CAPACITY_KW, STORAGE_KW = 20, 12
_JITTER = 0.15
_FEEDER_LOSS = loss_constant(0.5 * 0.806, 7200, 0.9, 1)
_SERVICE_LOSS = loss_constant(0.05 * 0.201, 120, 0.9, 1)


@dataclass(frozen=True)
class Home:
    """One household's minutes, in kW."""

    cooling_kw: Floats
    other_kw: Floats
    pv_kw: Floats


@dataclass(frozen=True)
class Setting:
    """How one run differs from the others."""

    title: str
    elasticity: tuple[float, float] = (0.6, 0.2)
    """Of cooling, and of the other load."""
    forecast_error: tuple[float, float, float] = (0, 0, 0)
    """Of cooling, the other load and PV."""
    at_market: LinkTariff | None = None
    at_last_transformer: LinkTariff | None = None
    at_homes: LinkTariff | None = None
    storage: bool = False
    dispatcher: str | None = None


def _ramp(average: Any, price: float) -> RampTariff:
    return RampTariff(kind="ramp", average=average, window=20, rise_per_kw=price, fall_per_kw=price)


def settings(storage_ramp_per_kw: float = 0.01) -> dict[str, Setting]:
    """Every run, by the thesis's number for it."""
    flat = CapacityTariff(kind="capacity", rating_kw=CAPACITY_KW)
    linear = flat.model_copy(update={"shape": "linear", "ramp_start": 0.8, "peak_per_kwh": 0.05})
    stored = Setting(
        "storage that follows its price",
        (0.6, 0.2),
        (0.2, 0.2, 0.2),
        _ramp("exponential", storage_ramp_per_kw),
        storage=True,
    )
    return {
        "1.1": Setting("inelastic", (0, 0)),
        "1.2": Setting("elastic cooling", (0.4, 0), (0.05, 0.2, 0.05)),
        "1.3": Setting("more elastic", (0.8, 0.4), (0.05, 0.2, 0.05)),
        "2.1": Setting("no tariff"),
        "2.2": Setting("flat capacity tariff", at_last_transformer=flat),
        "2.3": Setting("linear capacity tariff", at_last_transformer=linear),
        "3.1": Setting("no tariff"),
        "3.2": Setting("simple ramp tariff", at_market=_ramp("simple", 0.005)),
        "3.3": Setting("dearer simple ramp tariff", at_market=_ramp("simple", 0.020)),
        "4.1": Setting("no tariff"),
        "4.2": Setting("exponential ramp tariff on the market", at_market=_ramp("exponential", 0.005)),
        "4.3": Setting("exponential ramp tariff on each home", at_homes=_ramp("exponential", 0.005)),
        "5.1": stored,
        "5.2": replace(stored, title="storage dispatched to the contract", dispatcher="contract"),
        "5.3": replace(stored, title="storage dispatched dynamically", dispatcher="dynamic"),
    }


def build(
    setting: Setting,
    homes: Sequence[Home],
    wholesale_per_kwh: Floats,
    *,
    bin_kwh: float = 1e-4,
    loss_scale: float = 1.0,
    seed: int = 1,
    feeders: int = 1,
    transformers: int = TRANSFORMERS,
) -> tuple[Tree, Run]:
    """One run's market. With its supplier, one feeder of four transformers has the thesis's 71 nodes."""
    if (flat_rate := float(np.median(wholesale_per_kwh))) <= 0:
        raise InputError(
            "the median of wholesale_per_kwh must be positive, since loads take their baseline at it."
        )
    nodes: list[dict[str, Any]] = [
        {"name": MARKET, "owner": "DSO", "tariffs": _listed(setting.at_market)},
        {"name": DISTRIBUTION, "parent": MARKET, "dispatcher": setting.dispatcher},
    ]
    if setting.storage:
        unit = {"capacity_kwh": 200, "charge_kw": STORAGE_KW, "discharge_kw": STORAGE_KW, "soc": 0.5}
        nodes.append(
            {
                "name": STORAGE,
                "parent": DISTRIBUTION,
                "storage": unit | {"dispatchable": bool(setting.dispatcher)},
            }
        )
    power_kw, errors = {}, {}
    for number in range(feeders * transformers):
        place, transformer = number % transformers, f"Xfmr {number + 1}"
        tariffs = _listed(setting.at_last_transformer if place == transformers - 1 else None)
        parent = f"Xfmr {number}" if place else DISTRIBUTION
        nodes.append(
            {
                "name": transformer,
                "parent": parent,
                "loss_constant": _FEEDER_LOSS * loss_scale,
                "tariffs": tariffs,
            }
        )
        for house in range(number * HOMES_EACH, (number + 1) * HOMES_EACH):
            name, home = f"Home {house + 1}", homes[house % len(homes)]
            link = {"loss_constant": _SERVICE_LOSS * loss_scale, "tariffs": _listed(setting.at_homes)}
            nodes.append({"name": name, "parent": transformer, "owner": name, **link})
            leaves = [
                ("cooling", {"load": {"elasticity": setting.elasticity[0]}}, home.cooling_kw),
                ("other", {"load": {"elasticity": setting.elasticity[1]}}, home.other_kw),
                ("PV", {"pv": {}}, home.pv_kw),
            ]
            for (part, model, values), error in zip(
                leaves[: 3 if house % HOMES_EACH == 1 else 2], setting.forecast_error, strict=False
            ):
                nodes.append({"name": f"{name} {part}", "parent": name, **model})
                power_kw[f"{name} {part}"], errors[f"{name} {part}"] = values, error
    rules = MarketRules(bin_kwh=bin_kwh, min_price_drop=1e-12, flat_rate_per_kwh=min(flat_rate, 100))
    run = Run(
        len(wholesale_per_kwh),
        power_kw,
        wholesale_per_kwh,
        forecast_error=errors,
        supply_owner="ISO",
        seed=seed,
    )
    return Tree([MarketNode(**node) for node in nodes], rules), run


def minute_homes(
    use_kw: Sequence[Floats], pv_kw: Sequence[Floats], step_minutes: int, cooling_share: float, seed: int
) -> list[Home]:
    """Twenty homes by the minute, from meters of whole homes at a longer step. Each step keeps its energy.

    A share of the use becomes a compressor that cycles. Both parts get noise, and PV holds its value.
    With fewer than twenty meters they are used again, each time one day further on.
    """
    random, homes = np.random.default_rng(seed), []
    for number in range(TRANSFORMERS * HOMES_EACH):
        use = np.roll(use_kw[number % len(use_kw)], -(number // len(use_kw)) * (1440 // step_minutes))
        pv = pv_kw[number // HOMES_EACH % len(pv_kw)]
        cooling = _cycled(cooling_share * use, step_minutes, random)
        other = np.outer((1 - cooling_share) * use, np.ones(step_minutes))
        homes.append(Home(_jittered(cooling, random), _jittered(other, random), np.repeat(pv, step_minutes)))
    return homes


def _cycled(mean_kw: Floats, minutes: int, random: np.random.Generator) -> Floats:
    """On at the highest mean, or off, in cycles of about 15 to 30 minutes with a random phase in each step."""
    rated_kw = float(mean_kw.max())
    if not rated_kw:
        return np.zeros((len(mean_kw), minutes))
    cycles = np.maximum(np.round(minutes / random.uniform(15, 30, (len(mean_kw), 1))), 1)
    phase = (np.arange(minutes) * cycles / minutes + random.random((len(mean_kw), 1))) % 1
    rank = phase.argsort(axis=1).argsort(axis=1)
    return rated_kw * np.clip(minutes * mean_kw[:, None] / rated_kw - rank, 0, 1)


def _jittered(by_step: Floats, random: np.random.Generator) -> Floats:
    """Steps by minutes as one series, with noise that leaves each step's sum alone.

    Without it a compressor would always run at its maximum, which caps its bid, so its forecast could only err low.
    """
    noisy = by_step * random.lognormal(0, _JITTER, by_step.shape)
    return (noisy * (by_step.sum(axis=1) / np.maximum(noisy.sum(axis=1), 1e-300))[:, None]).ravel()


def _listed(tariff: LinkTariff | None) -> list[LinkTariff]:
    return [tariff] if tariff else []
