"""One sample of the loop on real equipment, with limits, changing parameters and lost readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...schemas.price_loop import PriceLoopSettings
from .response import Floats, rebound_shares
from .tuning import SHARE_OF_BEST, SHARE_OF_LIMIT, loop_gains


@dataclass(frozen=True)
class Responder:
    """A device in the loop, as it stands for the coming sample."""

    name: str
    node: str
    scheduled_kw: float
    kw_per_price: float
    """Its immediate response, never positive."""
    credible_kw_per_price: float
    """The strongest response that it may have, against which stability is checked."""
    range_kw: tuple[float, float]
    deviation_kw: float | None = None
    """How far it was measured from its schedule in the last sample; None if its meter is stale."""
    pending_kw: Sequence[float] = ()
    """The rebound due in this sample and later ones. Kept in kW, it survives a change of parameters."""


@dataclass
class Sample:
    """What the loop publishes for one sample."""

    prices: dict[str, float]
    """By node."""
    gains: dict[str, float]
    """Each node's gain on its own power."""
    power_kw: dict[str, float] = field(default_factory=dict)
    pending_kw: dict[str, list[float]] = field(default_factory=dict)
    """The rebound due from the next sample on."""
    clamped: list[str] = field(default_factory=list)
    """The devices that met a limit."""
    clamped_prices: list[str] = field(default_factory=list)
    refusal: str | None = None
    """Why the configured gain was not used."""


def run_sample(
    devices: Sequence[Responder],
    forecast_price: float,
    nodal_prices: Mapping[str, float],
    settings: PriceLoopSettings,
    samples: int,
) -> Sample:
    """Prices and powers for the coming sample, with a response `samples` long.

    The outside signal at a node is the gap between its price in `nodal_prices` and the forecast price.
    """
    nodes = list(dict.fromkeys(device.node for device in devices))
    at_node = np.array([[device.node == node for device in devices] for node in nodes], dtype=float)
    strength = -at_node @ [device.kw_per_price for device in devices]
    credible = -at_node @ [min(device.kw_per_price, device.credible_kw_per_price) for device in devices]
    gain, refusal = choose_gain(strength, credible, settings, samples)
    feedback = gain @ at_node @ [device.deviation_kw or 0.0 for device in devices]
    reach = settings.max_feedback * max(abs(forecast_price), settings.min_price_per_kwh)
    prices = {
        node: nodal_prices[node] + float(np.clip(feedback[n], -reach, reach)) for n, node in enumerate(nodes)
    }
    sample = Sample(prices, dict(zip(nodes, np.diag(gain).tolist(), strict=True)), refusal=refusal)
    sample.clamped_prices = [node for n, node in enumerate(nodes) if abs(feedback[n]) > reach]

    shares = rebound_shares(settings.rebound, samples, settings.recovered)
    for device in devices:
        pending = np.zeros(max(samples, len(device.pending_kw)))
        pending[: len(device.pending_kw)] = device.pending_kw
        wanted = (
            device.scheduled_kw + pending[0] + device.kw_per_price * (prices[device.node] - forecast_price)
        )
        power = float(np.clip(wanted, *device.range_kw))
        # What a limit holds back rebounds too, so no energy is lost to it.
        pending[1:samples] -= shares * (power - device.scheduled_kw - pending[0])
        sample.power_kw[device.name], sample.pending_kw[device.name] = power, pending[1:].tolist()
        if abs(power - wanted) > 1e-6:
            sample.clamped.append(device.name)
    return sample


def choose_gain(
    strength: Floats, credible: Floats, settings: PriceLoopSettings, samples: int
) -> tuple[Floats, str | None]:
    """The gain matrix for nodes with these magnitudes of response, and why a configured gain was refused.

    The nodes share one rebound shape, so the loop splits into single loops whose gains are the eigenvalues of
    the gain matrix times the responses.
    """
    best, limit = loop_gains(settings.rebound, samples, settings.recovered, settings.delay_samples)
    pattern = settings.coupling + (1 - settings.coupling) * np.eye(len(strength))
    refusal = None
    if settings.gain is not None:
        worst = _largest_loop_gain(settings.gain * pattern, credible)
        if worst <= SHARE_OF_LIMIT * limit:
            return settings.gain * pattern, None
        refusal = (
            f"The price loop's gain of {settings.gain:g} is refused: with its devices at their strongest, "
            f"the most that leaves a margin of stability is {settings.gain * SHARE_OF_LIMIT * limit / worst:.3g}. "
            "It runs on its own tuning instead."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.fmin(SHARE_OF_BEST * best / strength, SHARE_OF_LIMIT * limit / credible)
    own[credible == 0] = 0.0
    gain = pattern * np.sqrt(np.outer(own, own))
    over = max(
        _largest_loop_gain(gain, strength) / (SHARE_OF_BEST * best or 1),
        _largest_loop_gain(gain, credible) / (SHARE_OF_LIMIT * limit),
    )
    return gain / max(over, 1.0), refusal


def _largest_loop_gain(gain: Floats, strength: Floats) -> float:
    return float(np.linalg.eigvalsh(gain * np.sqrt(np.outer(strength, strength))).max())
