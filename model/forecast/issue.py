"""The cheap half: forecasts of one series from its fit and its latest readings."""

from dataclasses import dataclass
from math import inf

import numpy as np

from . import gappy
from .inputs import Inputs
from .models.registry import BUILT_IN, find_model
from .result import MEDIAN, Array, Forecast
from .target import SeriesFit, Target
from .timeline import LOOKBACK, Cases, Mask, Positions
from .training import State

_LONG_GAP_HOURS = 6
_GAP_WIDENING = 1.5
_SETTLED_DAYS = 14
_SHIFT_ERRORS = 5
"""A lasting deviation begins to count as a shift at this many mean errors, and in full at twice that."""


@dataclass(eq=False)
class Issued:
    """Forecasts of one series from several origins."""

    target: Target
    fit: SeriesFit
    origins: Positions
    values: Array
    """Shape (origins, levels, steps)."""
    lowest: Array
    highest: float
    models: list[str]
    notes: list[tuple[str, ...]]
    degraded: Mask
    """For each origin: whether the fit is untested, or the readings have stopped."""

    def move_to(self, medians: Array) -> None:
        """Shifts the quantiles so that these are their medians, shape (origins, steps)."""
        moved = self.values - self.values[:, [MEDIAN]] + medians[:, None]
        self.values = np.clip(moved, self.lowest[:, None, None], self.highest)

    def __getitem__(self, which: int) -> Forecast:
        line = self.target.timeline
        return Forecast(
            line.start + int(self.origins[which]) * line.step,
            line.step,
            self.values[which],
            self.models[which],
            self.notes[which],
            self.fit.memory,
            (float(self.lowest[which]), self.highest),
        )


def issue_series(target: Target, fit: SeriesFit, cases: Cases, steps: int) -> Issued:
    """Forecasts `steps` from each origin of `cases`, which crosses the origins with every lead."""
    line, subject = target.timeline, target.subject
    origins = cases.origin[::steps]
    published = _published(target, cases)
    if published.any():
        # Forecasting starts where the published values stop, with those as its latest readings.
        unbroken = np.cumprod(published.reshape(-1, steps), axis=1).sum(axis=1)
        cases = Cases(line, np.minimum(cases.origin + np.repeat(unbroken, steps), cases.target), cases.target)

    inputs = Inputs(target.data(fit.weather_response, fit.orientation, fit.typical), cases)
    last = gappy.last_known(target.values, cases.origin)
    gap_hours = np.where(last < 0, inf, (cases.origin - 1 - last) * line.step_hours)
    median, used, failures = blend(fit.weights, fit.states, inputs)
    model = "+".join(sorted(used))
    if subject.modelled or (fit.orientation and not fit.days):
        assert inputs.data.effect is not None
        median = np.where(inputs.sighted, inputs.data.effect[cases.target], median)
    if not fit.days and not fit.orientation:
        median = np.where(last < 0, subject.nominal, median)
    if fit.errors and not subject.pv and set(used) <= set(BUILT_IN) and model != "naive":
        median = follow_shift(median, inputs, fit.bands.mean_error)
    median = tidy(median, inputs, fit)

    lead_hours = cases.lead_hours + np.minimum(gap_hours, 1e6)
    offsets = fit.bands.around(inputs, median, lead_hours)
    if fit.blind_bands and not inputs.sighted.all():
        offsets = np.where(
            inputs.sighted[:, None], offsets, fit.blind_bands.around(inputs, median, lead_hours)
        )
    offsets *= np.where(gap_hours > 24, _GAP_WIDENING, 1.0)[:, None] * np.isnan(inputs.settled)[:, None]
    lowest = _lowest(inputs, fit)
    highest = inf if subject.pv is None else max(subject.pv.rated_kw, *fit.typical, 0)
    values = np.clip(median[:, None] + offsets, lowest[:, None], highest)
    values[published] = target.values[cases.target[published], None]

    common = [*fit.notes, *failures]
    if 0 < fit.days < _SETTLED_DAYS:
        common.append("It has less than two weeks of history, so its model is simple and its band rough.")
    if steps > target.horizon:
        common.append("It reaches beyond the horizon that was backtested, where its band is too narrow.")
    weather_lacking = np.zeros(len(cases), bool)
    if inputs.data.effect is not None:
        weather_lacking = (cases.lead < target.weather.steps_ahead) & ~inputs.sighted
    notes, models = [], []
    for which, all_published in enumerate(map(np.all, published.reshape(-1, steps))):
        own = slice(which * steps, (which + 1) * steps)
        gap = _gap_note(float(gap_hours[own][0]), fit, target)
        lacking = ["The weather forecast is missing for some steps, so it assumes the usual weather there."]
        notes.append(() if all_published else (*common, *gap, *lacking * bool(weather_lacking[own].any())))
        no_reading = not fit.days and last[own][0] < 0
        models.append(
            "published"
            if all_published
            else ("pv" if fit.orientation else "nominal")
            if no_reading
            else model
        )
    by_origin = values.reshape(len(origins), steps, -1).transpose(0, 2, 1).copy()
    degraded = (gap_hours[::steps] >= _LONG_GAP_HOURS) | (not fit.errors)
    return Issued(target, fit, origins, by_origin, lowest[::steps], highest, models, notes, degraded)


def blend(
    weights: dict[str, float], states: dict[str, State], inputs: Inputs
) -> tuple[Array, list[str], list[str]]:
    """The weighted mean of the models that work, their names, and a sentence for each that does not."""
    guesses: dict[str, Array] = {}
    failures = []
    for name in weights:
        try:
            guess = find_model(name).predict(states[name], inputs)
            if not np.isfinite(guess).all():
                raise ValueError("it gave values that are not numbers")
        except Exception as error:
            failures.append(f'The model "{name}" failed, so a simpler forecast stands in. {error}')
        else:
            guesses[name] = guess
    if not guesses:
        return BUILT_IN["naive"].predict(None, inputs), ["naive"], failures
    return np.average(list(guesses.values()), 0, [weights[name] for name in guesses]), list(guesses), failures


def follow_shift(median: Array, inputs: Inputs, mean_error: float) -> Array:
    """Draws the median towards the last day's readings where they have held a level far outside its errors.

    A model whose history had no such shift has not learned that one lasts.
    """
    latest = np.nan_to_num(inputs.profile.latest)
    shift = np.maximum(latest.min(axis=1), 0) + np.minimum(latest.max(axis=1), 0)
    belief = np.clip(np.abs(shift) / (_SHIFT_ERRORS * mean_error or inf) - 1, 0, 1)
    to_last_day = np.nan_to_num(inputs.profile.any_days[:, 0] - median)
    return median + belief * np.clip(to_last_day, np.minimum(2 * shift, 0), np.maximum(2 * shift, 0))


def tidy(median: Array, inputs: Inputs, fit: SeriesFit) -> Array:
    """The median, exact where the series never varies, and not negative where it never is."""
    return np.maximum(gappy.either(inputs.settled, median), _lowest(inputs, fit))


def _lowest(inputs: Inputs, fit: SeriesFit) -> Array:
    origin = inputs.cases.origin
    if not fit.never_negative:
        return np.full(len(origin), -inf)
    negative = (inputs.data.values < 0).astype(float)
    return np.where(
        gappy.trailing_mean(negative, origin, LOOKBACK // inputs.cases.timeline.step) > 0, -inf, 0.0
    )


def _published(target: Target, cases: Cases) -> Mask:
    ahead = target.subject.published_ahead
    if ahead is None:
        return np.zeros(len(cases), bool)
    return (cases.lead <= ahead // target.timeline.step) & ~np.isnan(target.values[cases.target])


def _gap_note(gap_hours: float, fit: SeriesFit, target: Target) -> list[str]:
    what = "irradiance reading" if target.subject.modelled else "reading"
    if not fit.days and gap_hours == inf:
        stand_in = (
            "the array's physics alone" if fit.orientation else f"a constant {target.subject.nominal:g}"
        )
        return [f"It has no {what} yet, so {stand_in} stands in."]
    if not fit.days:
        return ["It has only just begun, so its latest readings are carried forward."]
    if gap_hours > 24:
        return [f"It has had no {what} for over a day, so it follows earlier weeks, with a wider band."]
    if gap_hours >= _LONG_GAP_HOURS:
        return [f"It has had no {what} for {_LONG_GAP_HOURS} hours or more, so it follows earlier days."]
    return []
