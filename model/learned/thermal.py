"""Fitting the two-node thermal model to a zone's history.

A thermostat makes the power depend on the temperature, and people add heat that nobody meters. A plain
simulation fit is biased by both, so this minimises the one-step errors of a Kalman filter instead (the
prediction-error method), with the size of the unmetered heat as two more unknowns.
"""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel
from scipy.linalg import solve_discrete_are
from scipy.optimize import least_squares
from scipy.signal import lfilter

from ...schemas.errors import InputError, JobError
from ...schemas.thermal import ThermalModel
from ...schemas.time import DAY, HOUR
from ..devices.thermal import Array, Transition, gains_kw

_FEWEST_DAYS = 3
_SHORTEST_RUN = 6 * HOUR
_NAMES = tuple(ThermalModel.model_fields)
_DOUBTFUL = 0.3


class ThermalFit(BaseModel):
    """A fitted zone, and how well it foretold days that it had not seen."""

    model: ThermalModel
    standard_errors: dict[str, float | None]
    """For each of the model's fields; null where the history says nothing of it."""
    held_out_days: float
    mae_c: float
    """The mean absolute error up to a day ahead on the held-out days, given their weather and power."""
    persistence_mae_c: float
    """The same for the better of two guesses: the latest temperature, or yesterday's at that time."""
    measured_c: list[float | None]
    """The held-out temperatures."""
    predicted_c: list[float | None]
    """Their prediction, started afresh once a day."""
    notes: list[str]


@dataclass(frozen=True)
class ZoneHistory:
    """Means over regular intervals, with NaN in gaps."""

    step: timedelta
    indoor_c: Array
    outdoor_c: Array
    irradiance_w_per_m2: Array
    heat_kw: Array
    """Put into the air by the plant: negative when it cools."""
    sampled: bool = False
    """True where the indoor temperature is a sample at the interval's start, not its mean."""

    @classmethod
    def of(
        cls,
        step: timedelta,
        indoor_c: ArrayLike,
        outdoor_c: ArrayLike,
        irradiance_w_per_m2: ArrayLike,
        heat_kw: ArrayLike,
        *,
        sampled: bool = False,
    ) -> "ZoneHistory":
        """From anything like arrays. Weather is interpolated over gaps of up to two hours."""
        indoor, *weather, heat = np.broadcast_arrays(
            *(np.asarray(each, float) for each in (indoor_c, outdoor_c, irradiance_w_per_m2, heat_kw))
        )
        outdoor, sun = (_bridged(each, 2 * HOUR // step) for each in weather)
        return cls(step, indoor, outdoor, sun, heat, sampled)

    @cached_property
    def unbroken_c(self) -> Array:
        """The indoor temperature, interpolated over single missing values."""
        return _bridged(self.indoor_c, 1)

    def runs(self, end: int | None = None) -> list[slice]:
        """The stretches before `end` that are long enough to use, and have no gap but of one temperature."""
        whole = ~np.isnan(self.unbroken_c + self.outdoor_c + self.irradiance_w_per_m2 + self.heat_kw)
        edges = np.flatnonzero(np.diff(whole[:end], prepend=False, append=False)).reshape(-1, 2)
        return [
            slice(start, stop)
            for start, stop in edges.tolist()
            if (stop - start) * self.step >= _SHORTEST_RUN
        ]


def fit_zone(history: ZoneHistory) -> ThermalFit:
    """Fits the model, having first tried it on the last week (or quarter) with the rest alone."""
    per_day = DAY // history.step
    used = np.concatenate([np.arange(0), *(np.arange(run.start, run.stop) for run in history.runs())])
    if len(used) < _FEWEST_DAYS * per_day:
        raise InputError(
            f"A thermal fit needs {_FEWEST_DAYS} days in which the indoor temperature, the weather and the power "
            f"are all known, in stretches of 6 hours or more. There are {len(used) / per_day:.1f}."
        )
    split = int(used[-min(7 * per_day, len(used) // (2 if len(used) >= 14 * per_day else 4))])
    if (
        np.ptp(history.heat_kw[used[used < split]]) == 0
        or np.nanstd(history.indoor_c[used[used < split]]) == 0
    ):
        raise InputError(
            "The power or the indoor temperature never changes, so nothing shows how the zone responds."
        )
    trials = [_search(history, history.runs(split), start) for start in _starts(history, used[used < split])]
    early = min(trials, key=lambda trial: trial[1])[0]
    mae, persistence, predicted = _try_out(_Filter(early, history), split)
    values, _, errors = _search(history, history.runs(), early)

    has_sun = np.ptp(history.irradiance_w_per_m2[used]) > 0
    model = _model(values).model_copy(update={} if has_sun else {"solar_m2": 0.0})
    scale = [*np.exp(values[:4]), 1, 1]
    standard = {
        name: float(e * s) if np.isfinite(e) else None
        for name, e, s in zip(_NAMES, errors, scale, strict=False)
    }
    notes = [] if has_sun else ["There is no irradiance, so the sun's heat is part of the internal gain."]
    if vague := [name for name, error in zip(_NAMES[:4], errors, strict=False) if not error < _DOUBTFUL]:
        notes.append(
            f"The history hardly determines {', '.join(vague)}. Shorter steps or setpoint changes would."
        )
    if mae >= persistence:
        notes.append("The model did no better than persistence on the held-out days. Do not plan with it.")
    return ThermalFit(
        model=model,
        standard_errors=standard,
        held_out_days=float(np.count_nonzero(used >= split) / per_day),
        mae_c=mae,
        persistence_mae_c=persistence,
        measured_c=_listed(history.indoor_c[split:]),
        predicted_c=_listed(predicted[split:]),
        notes=notes,
    )


def _model(values: Array) -> ThermalModel:
    numbers = [*np.exp(values[:4]).tolist(), *values[4:6].tolist()]
    return ThermalModel.model_construct(None, **dict(zip(_NAMES, numbers, strict=True)))


class _Filter:
    """The steady Kalman filter of a zone.

    `values` holds the logarithms of the two conductances and two capacities, the two gains, and the
    logarithms of the unmetered heat into the gains and into the air, per degree of sensor noise.
    """

    def __init__(self, values: Array, history: ZoneHistory) -> None:
        model = _model(values)
        step = Transition.of(model, history.step)
        self.history, self.state = history, step.state
        self.sees, through = np.array([1.0, 0.0]), np.zeros(3)
        if not history.sampled:
            # The mean air temperature follows from the energy balance of the whole zone over the step.
            stored = np.array([model.air_kwh_per_k, model.mass_kwh_per_k]) / (history.step / HOUR)
            self.sees = stored @ (np.eye(2) - step.state) / model.envelope_kw_per_k
            through = ([model.envelope_kw_per_k, 1, 1] - stored @ step.inputs) / model.envelope_kw_per_k
        held = np.column_stack(
            [history.outdoor_c, gains_kw(model, history.irradiance_w_per_m2), history.heat_kw]
        )
        self.drive, self.direct = held @ step.inputs.T, held @ through
        moves, shows = step.inputs[:, 1:] * np.exp(values[6:]), through[1:] * np.exp(values[6:])
        noise, shared = 1 + shows @ shows, moves @ shows
        spread = solve_discrete_are(
            step.state.T, self.sees[:, None], moves @ moves.T, np.array([[noise]]), s=shared[:, None]
        )
        self.gain = (step.state @ spread @ self.sees + shared) / (self.sees @ spread @ self.sees + noise)
        self.seen = history.unbroken_c - self.direct

    def nodes(self, run: slice, learn: int | None = None) -> Array:
        """The estimate of both nodes at the start of each step, from the temperatures before it.

        The nodes at the start of the run are those that best explain its first `learn` steps.
        """
        closed = self.state - np.outer(self.gain, self.sees)
        trace = np.trace(closed)

        def respond(pushes: Array) -> Array:
            earlier = np.vstack([np.zeros(2), pushes[:-1]]) @ (closed - trace * np.eye(2)).T
            return np.asarray(lfilter([1], [1, -trace, np.linalg.det(closed)], pushes + earlier, axis=0))

        pushes = self.drive[run] + np.outer(self.seen[run], self.gain)
        forced = respond(np.vstack([np.full(2, self.seen[run.start] + self.direct[run.start]), pushes[:-1]]))
        free = np.stack([respond(np.eye(len(pushes), 1) * unit) for unit in np.eye(2)], axis=-1)
        rest = self.seen[run] - forced @ self.sees
        return forced + free @ np.linalg.lstsq((self.sees @ free)[:learn], rest[:learn], rcond=1e-3)[0]

    def errors(self, runs: list[slice]) -> Array:
        """The one-step errors at every measured temperature."""
        every = [
            (self.seen[run] - self.nodes(run) @ self.sees)[~np.isnan(self.history.indoor_c[run])]
            for run in runs
        ]
        return np.concatenate(every)


def _starts(history: ZoneHistory, used: NDArray[np.intp]) -> list[Array]:
    """A light, a usual and a heavy building, whose envelope would pass the plant's heat at 10 degrees."""
    envelope = np.sqrt(np.mean(history.heat_kw[used] ** 2)) / 10
    shapes = ((15, 1.7, 11), (5, 2, 40), (30, 8, 100))
    return [
        np.array(
            [*np.log(envelope * np.array([1, *shape])), envelope, 2 * envelope, *np.log([10 * envelope] * 2)]
        )
        for shape in shapes
    ]


def _search(history: ZoneHistory, runs: list[slice], start: Array) -> tuple[Array, float, Array]:
    """The best values from `start`, their mean squared error, and their standard errors."""
    size = float(np.exp(start[0]))
    reach = np.array([6, 6, 6, 6, np.inf, np.inf, 6, 6])
    lowest = np.where(np.arange(8) == 4, 0, start - reach)
    units = np.array([1, 1, 1, 1, 10 * size, 10 * size, 1, 1])
    try:
        found = least_squares(
            lambda values: _Filter(values, history).errors(runs),
            start,
            bounds=(lowest, start + reach),
            x_scale=units,  # pyright: ignore[reportArgumentType]
            diff_step=1e-5,
            ftol=1e-6,
            max_nfev=60,
        )
    except (np.linalg.LinAlgError, ValueError) as error:
        raise JobError(
            f"The thermal fit failed: {error}. Check the units of the temperatures and the power."
        ) from None
    variance = float(np.mean(found.fun**2))
    slopes = found.jac * units
    information = slopes.T @ slopes
    covariance = variance * np.linalg.inv(information + (1e-12 * np.trace(information) + 1e-300) * np.eye(8))
    return (
        found.x,
        variance,
        np.where(np.diag(information) > 0, np.sqrt(np.abs(np.diag(covariance))) * units, np.nan),
    )


def _try_out(filtered: _Filter, split: int) -> tuple[float, float, Array]:
    """The model's and persistence's error up to a day ahead from each hour after `split`, and a daily trace."""
    history = filtered.history
    per_day, per_hour = DAY // history.step, max(1, HOUR // history.step)
    indoor, warm_up = history.indoor_c, _SHORTEST_RUN // 2 // history.step
    trace = np.full(len(indoor), np.nan)
    errors = [np.empty((3, 0))]
    for run in history.runs():
        first = max(split, run.start + warm_up)
        origins = np.arange(first, run.stop, per_hour)
        nodes = filtered.nodes(run, learn=first - run.start)[origins - run.start]
        for lead in range(per_day):
            inside = origins + lead < run.stop
            origins, nodes = origins[inside], nodes[inside]
            at = origins + lead
            predicted = nodes @ filtered.sees + filtered.direct[at]
            yesterday = np.where(at >= per_day, indoor[np.maximum(at - per_day, 0)], np.nan)
            errors.append(np.abs([predicted, indoor[origins - 1], yesterday] - indoor[at]))
            daily = (origins - first) % per_day == 0
            trace[at[daily]] = predicted[daily]
            nodes = nodes @ filtered.state.T + filtered.drive[at]
    table = np.hstack(errors)
    table = table[:, ~np.isnan(table).any(axis=0)]
    if not table.size:
        raise InputError("The last days have too many gaps to try the model on. Choose another period.")
    model, *guesses = table.mean(axis=1).tolist()
    return model, min(guesses), trace


def _bridged(values: Array, longest: int) -> Array:
    """Interpolated over each gap of at most `longest` steps."""
    series = pd.Series(values)
    gap = series.isna()
    length = gap.groupby((~gap).cumsum()).transform("sum")
    return np.asarray(series.interpolate(limit_area="inside").where(~gap | (length <= longest)), float)


def _listed(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.round(3).tolist()]
