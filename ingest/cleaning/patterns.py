"""Patterns in series: the periods at which one repeats, and clusters of like weekly profiles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...schemas.readings import Floats

HOURS_IN_WEEK = 168
_LEAST_CORRELATION = 0.3
_LEAST_PROMINENCE = 0.1
_CLUSTER_CORRELATION = 0.9


@dataclass(frozen=True)
class Season:
    """A period at which a series repeats."""

    period_hours: int
    correlation: float
    """Of the series with itself one period later, from -1 to 1."""


def autocorrelation(hourly: Floats, most_hours: int) -> Floats:
    """The correlation at each lag from 0, over the pairs of hours that both have a value."""
    known = ~np.isnan(hourly)
    centred = np.where(known, hourly - hourly[known].mean(), 0)
    size = 2 * len(hourly)
    products, pairs = (
        np.fft.irfft(np.abs(np.fft.rfft(part, size)) ** 2, size)[: most_hours + 1]
        for part in (centred, known * 1.0)
    )
    covariance = np.where(pairs > 0.5, products / np.maximum(pairs, 0.5), 0)
    return np.clip(covariance / covariance[0], -1, 1)


def seasons(hourly: Floats) -> list[Season]:
    """The peaks of the autocorrelation, up to a week, with slow changes of level taken out.

    After the first, only whole days count, and only if the series repeats better at them than at any
    shorter period, as a working week does.
    """
    from scipy.signal import find_peaks

    known = hourly[~np.isnan(hourly)]
    if len(known) < 48 or np.ptp(known) <= 1e-12 * np.abs(known).max():
        return []
    level = pd.Series(hourly).rolling(HOURS_IN_WEEK, center=True, min_periods=1).median().to_numpy()
    swing = hourly - level
    swing = np.clip(swing, *np.nanquantile(swing, [0.05, 0.95]))
    if np.nanmin(swing) == np.nanmax(swing):
        return []
    correlation = autocorrelation(swing, min(HOURS_IN_WEEK + 12, len(hourly) // 2))
    found: list[Season] = []
    for lag in find_peaks(correlation, height=_LEAST_CORRELATION, prominence=_LEAST_PROMINENCE)[0].tolist():
        if found and lag % 24:
            continue
        if all(correlation[lag] > season.correlation + 0.02 for season in found):
            found.append(Season(lag, round(float(correlation[lag]), 3)))
    return found


@dataclass(frozen=True)
class Cluster:
    """Series whose weeks have a like shape."""

    series: list[str]
    profile: list[float]
    """Their mean week by local hour from Monday 00:00, in standard deviations from each one's mean."""


def clusters(weeks: dict[str, Floats]) -> list[Cluster]:
    """Group weekly profiles by shape, whatever their size and unit, largest group first.

    Groups are joined while their members' mean correlation is at least 0.9. A profile that is flat, or
    lacks a fifth of the week, is left out.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    names = [
        name for name, week in weeks.items()
        if np.isnan(week).mean() <= 0.2 and np.nanstd(week) > 1e-9 * np.nanmax(np.abs(week))
    ]  # fmt: skip
    if not names:
        return []
    shapes = np.array([np.nan_to_num((weeks[n] - np.nanmean(weeks[n])) / np.nanstd(weeks[n])) for n in names])
    labels = np.ones(1, int)
    if len(names) > 1:
        labels = fcluster(linkage(shapes, "average", "correlation"), 1 - _CLUSTER_CORRELATION, "distance")
    found = [
        Cluster([names[i] for i in members], shapes[members].mean(axis=0).round(3).tolist())
        for members in (np.flatnonzero(labels == label) for label in np.unique(labels))
    ]
    return sorted(found, key=lambda cluster: (-len(cluster.series), cluster.series[0]))
