"""The slow half: hold a backtest of the models on one series, keep the winner, and calibrate its bands."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations

import numpy as np

from ...schemas.errors import GridtwinError
from .calibration import Bands, error_memory
from .inputs import Inputs, SeriesData
from .issue import blend, tidy
from .models.registry import QUICK, find_model
from .models.solar import fit_orientation
from .pv import orientation as stated_orientation
from .result import Array
from .target import SeriesFit, Target, fit_key
from .timeline import Cases, Mask, Positions, Timeline
from .training import State, Training, weather_response

_BACKTEST_DAYS = 28
_FEWEST_DAYS = 2
_MODELLED_SHARE = 0.5
_FAVOURITES = (("pv",), ("regression", "boosting"), ("regression",))
_ROUNDS, _WINS_NEEDED, _MARGIN = 8, 7, 0.03


def fit_series(target: Target, end: int, *, usable: Mask | None = None, quick: bool = False) -> SeriesFit:
    """Learns a series from its values before position `end`.

    `usable` marks the values to learn from; the others still count as latest readings and as outcomes.
    """
    subject, line = target.subject, target.timeline
    usable = ~np.isnan(target.values) & (np.arange(line.size) < end) & (True if usable is None else usable)
    past = np.where(usable, target.values, np.nan)
    known = np.flatnonzero(usable)
    orientation = _orientation(target, past)
    response = [] if orientation else weather_response(past, target.weather)
    fit = SeriesFit(
        key=fit_key(subject, line.step, line.calendar.timezone, target.weather.steps_ahead),
        until=line.start + end * line.step,
        days=len(known) / line.per_day,
        quick=quick and not set(subject.models) <= set(QUICK),
        weights={"naive": 1.0},
        states={"naive": None},
        bands=Bands.assumed(0.3 * float(np.abs(past[known]).mean() if len(known) else abs(subject.nominal))),
        weather_response=response,
        orientation=orientation,
        typical=_typical(past, line),
        never_negative=not subject.signed and not (target.values[:end] < 0).any(),
    )
    if fit.days < _FEWEST_DAYS:
        if orientation:
            fit.bands = Bands.assumed(0.0).scaled(0.4)
        return fit

    data = target.data(response, orientation, [])
    split = int(known[-min(_BACKTEST_DAYS * line.per_day, len(known) * 2 // 5)])
    origins, leads = _backtest_pattern(line, split, int(known[-1]) + 1, target.horizon)
    everything = Cases.crossing(line, origins, leads)
    inside = everything.target < end
    inputs = Inputs(data, Cases(line, everything.origin[inside], everything.target[inside]))
    actual = data.values[inputs.cases.target]

    names = [name for name in subject.models if not quick or name in QUICK]
    states, guesses = _compete(names, Training(data, usable, split, target.horizon), inputs, fit)
    scored = ~np.isnan(actual)
    fit.errors = {name: float(np.abs(guess - actual)[scored].mean()) for name, guess in guesses.items()}
    winners = best_blend({name: (guess - actual)[scored] for name, guess in guesses.items()})
    fit.weights = dict.fromkeys(winners, 1 / len(winners))
    median = np.mean([guesses[name] for name in winners], axis=0)
    fit.errors[fit.model] = float(np.abs(median - actual)[scored].mean())

    fit.bands = Bands.of(inputs, median, actual)
    if inputs.sighted.any():
        blind = Inputs(data, inputs.cases, blind=True)
        fit.blind_bands = Bands.of(blind, tidy(blend(fit.weights, states, blind)[0], blind, fit), actual)
        if subject.modelled:
            fit.bands = fit.blind_bands.scaled(_MODELLED_SHARE)
    errors = np.full(len(everything), np.nan)
    errors[inside] = np.where(np.isnan(inputs.settled), actual - median, np.nan)
    fit.memory = error_memory(errors.reshape(len(origins), -1), everything.lead_hours[: len(leads)])
    fit.states = _refit({name: states[name] for name in winners}, data, usable, end, target.horizon)
    return fit


def _orientation(target: Target, output: Array) -> tuple[float, float] | None:
    pv, location = target.subject.pv, target.subject.location
    if pv is None or location is None or target.sun is None:
        return None
    stated = (pv.tilt_deg, pv.azimuth_deg)
    if target.subject.modelled or None not in stated:
        return stated_orientation(pv, location)
    found = fit_orientation(output, target.sun, target.weather.irradiance_w_per_m2, stated)
    return found or stated_orientation(pv, location)


def _typical(values: Array, line: Timeline) -> list[float]:
    known = np.flatnonzero(~np.isnan(values))[-56 * line.per_day :]
    if len(known) < line.per_day:
        return []
    cell, overall = line.hour_of_kind[known], values[known]
    choices = ((overall[cell == each], overall[cell % 24 == each % 24], overall) for each in range(48))
    return [float(np.median(next(some for some in choice if len(some)))) for choice in choices]


def _backtest_pattern(line: Timeline, start: int, end: int, horizon: int) -> tuple[Positions, Positions]:
    """Origins that go round the clock, and leads that are dense at first and then hourly."""
    hour = line.steps_in(1)
    spacing = 5 * hour + (hour > 1) if end - start > 7 * line.per_day else hour + (hour > 1)
    leads = np.concatenate(
        [[0, 1, 2, 4, 8], np.arange(0, 24 * hour, hour), np.arange(24 * hour, horizon, 3 * hour)]
    )
    return np.arange(start, end, spacing), np.unique(np.minimum(leads, horizon - 1))


def _compete(
    names: Iterable[str], training: Training, inputs: Inputs, fit: SeriesFit
) -> tuple[dict[str, State], dict[str, Array]]:
    """Each model that can be fitted, with its forecasts of the backtest. Failures go into the fit's notes."""
    states: dict[str, State] = {}
    guesses: dict[str, Array] = {}
    for name in names:
        try:
            model = find_model(name)
            if not model.suits(training):
                continue
            state = model.fit(training)
            guess = model.predict(state, inputs)
            if not np.isfinite(guess).all():
                raise ValueError("it gave values that are not numbers")
        except Exception as error:
            cause = str(error) if isinstance(error, GridtwinError) else f"{type(error).__name__}: {error}"
            fit.notes.append(f'The model "{name}" could not be fitted, and is left out. {cause}')
        else:
            states[name], guesses[name] = state, tidy(guess, inputs, fit)
    return (states, guesses) if guesses else _compete(["naive"], training, inputs, fit)


def best_blend(errors: dict[str, Array]) -> tuple[str, ...]:
    """The one, two or three models whose plain mean erred least, given their errors in time order.

    A few odd days can hand four weeks to a poor model. So the backtest is cut into eight rounds, and to
    displace the favourite a blend must beat it in seven, and by 3 % overall.
    """
    blends = [names for size in (1, 2, 3) for names in combinations(sorted(errors), size)]
    rounds: dict[tuple[str, ...], Array] = {}
    for names in blends:
        sizes = np.abs(np.mean([errors[name] for name in names], axis=0))
        rounds[names] = np.array([part.sum() for part in np.array_split(sizes, _ROUNDS)])
    if favourite := next((each for names in _FAVOURITES if (each := tuple(sorted(names))) in rounds), None):
        winners = [names for names in blends if (rounds[names] < rounds[favourite]).sum() >= _WINS_NEEDED]
        to_beat = (1 - _MARGIN) * rounds[favourite].sum()
        blends = [favourite, *(names for names in winners if rounds[names].sum() < to_beat)]
    return min(blends, key=lambda names: rounds[names].sum())


def _refit(
    states: dict[str, State], data: SeriesData, usable: Mask, end: int, horizon: int
) -> dict[str, State]:
    """The winners, fitted on the backtest's weeks too. One that fails at that keeps what won."""
    training = Training(data, usable, end, horizon)
    result = dict(states)
    for name in states:
        with suppress(Exception):
            result[name] = find_model(name).fit(training)
    return result
