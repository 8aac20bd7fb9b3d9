"""PV from pvlib's physics, calibrated on the array's own history."""

import numpy as np

from .. import gappy
from ..inputs import Inputs
from ..pv import Sun, output_per_kw
from ..result import Array
from ..training import State, Training, robust_fit


class Solar:
    """Scales the modelled output by what the array really gave, at each time of day and lately.

    That takes in shade, dirt, snow and a wrong rating. Where the weather is published, the modelled
    output follows it. Elsewhere it is the clear sky's, and the scale is the cloud to expect.
    """

    def suits(self, training: Training) -> bool:
        return training.data.clear is not None and training.days >= 1.5

    def fit(self, training: Training) -> State:
        inputs, sighted = training.inputs, training.inputs.sighted
        state = {"blind": robust_fit(_blind_features(inputs), training.actual, 0.002).tolist()}
        if sighted.sum() > 100:
            state["sighted"] = robust_fit(
                _sighted_features(inputs)[sighted], training.actual[sighted], 0.002
            ).tolist()
        return state

    def predict(self, state: State, inputs: Inputs) -> Array:
        blind = _blind_features(inputs) @ np.asarray(state["blind"])
        if "sighted" not in state or not inputs.sighted.any():
            return blind
        return np.where(inputs.sighted, _sighted_features(inputs) @ np.asarray(state["sighted"]), blind)


def _scaled(inputs: Inputs, modelled: Array) -> list[Array]:
    """The modelled output at the target, times the ratio of real to modelled output over several spans."""
    cases, values = inputs.cases, inputs.data.values
    both = ~np.isnan(values + modelled)
    real, model = np.where(both, values, np.nan), np.where(both, modelled, np.nan)

    def lately(hours: float, prior: Array | float) -> Array:
        # The prior decides at night and at dawn, when the ratio is one of two small numbers.
        steps = cases.timeline.steps_in(hours)
        above, below = (
            np.nan_to_num(gappy.trailing_mean(each, cases.origin, steps)) for each in (real, model)
        )
        weight = 0.1 * np.nan_to_num(gappy.trailing_mean(model, cases.origin, 14 * cases.timeline.per_day))
        return gappy.either(gappy.ratio(above + weight * prior, below + weight), prior)

    overall = lately(14 * 24, 1.0)
    days_real, days_model = gappy.take(real, cases.any_days), gappy.take(model, cases.any_days)
    ratios = np.minimum(gappy.ratio(days_real, days_model), 3 * overall[:, None])
    at_this_time = [
        np.minimum(gappy.ratio(gappy.mean(days_real, 0.9), gappy.mean(days_model, 0.9)), 3 * overall),
        gappy.median(ratios),
        np.fmax.reduce(ratios, axis=1),
    ]
    scales = [overall, *(gappy.either(scale, overall) for scale in at_this_time)]
    for hours, memories in ((0, (1, 4)), (3, (4, 16)), (24, (16, 72))):
        scales += [
            (lately(hours, overall) - overall) * np.exp(-cases.lead_hours / memory) for memory in memories
        ]
    return [np.nan_to_num(modelled[cases.target]) * scale for scale in scales]


def _blind_features(inputs: Inputs) -> Array:
    assert inputs.data.clear is not None
    return np.column_stack([*_scaled(inputs, inputs.data.clear), inputs.data.clear[inputs.cases.target]])


def _sighted_features(inputs: Inputs) -> Array:
    assert inputs.data.effect is not None
    assert inputs.data.clear is not None
    return np.column_stack([*_scaled(inputs, inputs.data.effect), *_scaled(inputs, inputs.data.clear)[:4]])


def fit_orientation(
    output: Array, sun: Sun, irradiance_w_per_m2: Array, stated: tuple[float | None, float | None]
) -> tuple[float, float] | None:
    """The tilt and azimuth whose modelled output best matches the array's, up to a factor.

    It keeps what is `stated`. Without measured irradiance it matches the brightest intervals to a clear sky.
    """
    clear = sun.clear_sky_w_per_m2()
    usable = ~np.isnan(output) & (sun.zenith_deg < 80)
    if np.count_nonzero(usable & ~np.isnan(irradiance_w_per_m2)) > usable.sum() / 2:
        sky, usable = irradiance_w_per_m2, usable & ~np.isnan(irradiance_w_per_m2)
    else:
        sky, sector = clear, np.digitize(sun.azimuth_deg, np.arange(0, 360, 10))
        for each in np.unique(sector[usable]):
            here = np.flatnonzero(usable & (sector == each))
            brightness = output[here] / clear[here]
            usable[here[brightness < np.quantile(brightness, 0.6)]] = False
    chosen = np.flatnonzero(usable)
    chosen = chosen[:: 1 + len(chosen) // 500]
    if len(chosen) < 50 or not output[chosen].any():
        return None
    seen = Sun(sun.zenith_deg[chosen], sun.azimuth_deg[chosen], sun.day_of_year[chosen])

    def misfit(candidate: tuple[float, float]) -> float:
        modelled = output_per_kw(seen, *candidate, sky[chosen], np.nan)
        return float(
            np.abs(output[chosen] - modelled * output[chosen].sum() / max(modelled.sum(), 1e-9)).sum()
        )

    def best(tilts: Array, azimuths: Array) -> tuple[float, float]:
        tilts = np.clip(tilts, 0, 90) if stated[0] is None else np.array([stated[0]])
        azimuths = azimuths % 360 if stated[1] is None else np.array([stated[1]])
        return min(((float(tilt), float(azimuth)) for tilt in tilts for azimuth in azimuths), key=misfit)

    found = best(np.array([15.0, 40.0]), np.arange(0.0, 360, 45))
    for width in (16, 8, 4):
        found = best(found[0] + width * np.array([-0.75, 0, 0.75]), found[1] + width * np.array([-1.0, 0, 1]))
    return found
