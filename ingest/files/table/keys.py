"""Long tables: which labels tell one series from another."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import limits
from ..headings import split_unit, words
from ..notes import Notes, quoted
from ..spacing import usual_step
from ..zones import SLICE, Times
from . import vocabulary
from .body import SECTION, TITLE, Body, Label
from .calendar import WEEKDAY
from .layout import Layout

Codes = NDArray[np.unsignedinteger]


@dataclass
class Keys:
    """The columns that name a series, and each row's series as a number."""

    columns: list[int]
    codes: Codes


def find_keys(layout: Layout, body: Body, notes: Notes) -> Keys:
    """The fewest labels that give each series one row for each time, and keep named meters apart."""
    labels = body.labels
    keys = Keys([], labels[SECTION].codes)
    if layout.dialect.keys is not None:
        for column in layout.dialect.keys:
            keys = _with(keys, column, labels[column]) if column in labels else keys
        return keys
    varying = [c for c in (*layout.labels, *layout.units, TITLE) if c in labels and len(labels[c].texts) > 1]
    numbered = _numbered(layout, body) if len(body.values) > 1 else []
    if not varying and not numbered:
        return keys
    # The same clock time in two zones is two times.
    times = body.clock + body.zones if body.zones.any() else body.clock
    for column in varying:
        labels[column] = _without_bands(labels[column], times, keys, layout, column, notes)
    varying.sort(key=lambda column: _preference(layout, labels, column))
    pairs = _distinct_pairs(times, keys.codes)
    for column in [*varying, *numbered]:
        heading = words(layout.header.headings[column]) if column >= 0 else ""
        if column in numbered and pairs > 0.6 * len(times):
            break
        label = labels[column] if column in labels else _as_label(body.values[column])
        if label is None or (refined := _with(keys, column, label)).codes.max() == keys.codes.max():
            continue
        more = _distinct_pairs(times, refined.codes)
        others = len(times) - int(_sizes(label.codes).max())
        unique = len(label.texts) > len(times) / 2 and len(label.texts) > 2 * len(times) / pairs
        incidental = vocabulary.NO_IDENTITY.search(heading) or all(_is_calendar(text) for text in label.texts)
        parts = more - pairs >= max(1 if len(times) < 50 else 2, 0.1 * min(pairs, others))
        if column in numbered:
            parts = more > 0.95 * len(times) and len(label.texts) <= 2 * len(times) / pairs
        if unique or (incidental and more - pairs < 0.25 * pairs):
            continue
        named = vocabulary.IDENTITY.search(heading) or column in layout.units
        if parts or (column in labels and column >= 0 and (named or usual_step(np.sort(times)) is None)):
            keys, pairs, labels[column] = refined, more, label
            body.values.pop(column, None)
        elif column in layout.labels and not vocabulary.PROSE.search(heading):
            notes.add(
                f"{quoted(layout.heading(column))} changes from row to row, but is not taken to name a series, "
                "because no two of its rows share a time."
            )
    return keys


def _preference(layout: Layout, labels: dict[int, Label], column: int) -> tuple[bool, bool, bool, bool, int]:
    """Of labels that say the same, a name goes before a number, and a short one before a long one."""
    heading = words(layout.header.headings[column]) if column >= 0 else ""
    texts = labels[column].texts
    return (
        column not in layout.labels,
        not vocabulary.IDENTITY.search(heading),
        all(text.isdecimal() for text in texts[:20]),
        "name" not in heading,
        len(heading),
    )


def _is_calendar(text: str) -> bool:
    return bool(WEEKDAY.fullmatch(words(text))) or not vocabulary.TARIFF_BAND.sub("", words(text)).strip()


def _without_bands(
    label: Label, times: Times, keys: Keys, layout: Layout, column: int, notes: Notes
) -> Label:
    """`Offtake Day` and `Offtake Night` as one `Offtake`, where they take turns."""
    if len(label.texts) > 50 or column < 0:
        return label
    pattern = re.compile(vocabulary.TARIFF_BAND.pattern, re.I)
    short = [" ".join(pattern.sub("", text).split()).strip(" -_,") for text in label.texts]
    texts = list(dict.fromkeys(short))
    if len(texts) == len(short) or not all(texts):
        return label
    merged = Label(texts, np.array([texts.index(text) for text in short], np.uint8)[label.codes])
    before, after = (_distinct_pairs(times, _with(keys, column, one).codes) for one in (label, merged))
    if after < 0.99 * before:
        return label
    notes.add(f"The tariff registers in {quoted(layout.heading(column))} take turns, and are joined.")
    return merged


def _numbered(layout: Layout, body: Body) -> list[int]:
    """Columns of whole numbers with no unit, which could number the meters."""
    return [
        column
        for column in list(body.values)[:30]
        if not layout.slots
        and not split_unit(layout.header.headings[column])[1]
        and not np.any(body.values[column][:1000] % 1)
    ]


def _as_label(values: NDArray[np.float64]) -> Label | None:
    codes, numbers = pd.factorize(values)
    if len(numbers) > limits.SERIES or codes.min() < 0:
        return None
    return Label([f"{number:.0f}" for number in numbers], codes.astype(np.min_scalar_type(len(numbers))))


def _with(keys: Keys, column: int, label: Label) -> Keys:
    if not keys.codes.any() and label.codes[0] == 0:
        return Keys([*keys.columns, column], label.codes)
    codes, found = pd.factorize(keys.codes.astype(np.int64) * len(label.texts) + label.codes)
    return Keys([*keys.columns, column], codes.astype(np.min_scalar_type(len(found))))


def _distinct_pairs(times: Times, codes: Codes) -> int:
    """How many different pairs of time and code there are. Mixing the two into one number saves memory."""
    mixed = codes.astype(np.uint64)
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    mixed += times.view(np.uint64)
    mixed.sort()
    return int(np.count_nonzero(mixed[1:] != mixed[:-1])) + 1


def _sizes(codes: Codes) -> NDArray[np.intp]:
    """How many rows have each code."""
    count = int(codes.max()) + 1
    slices = range(0, len(codes), SLICE)
    return np.sum([np.bincount(codes[start : start + SLICE], minlength=count) for start in slices], axis=0)


def groups(keys: Keys) -> list[NDArray[np.integer] | slice]:
    """The rows of each series, in the file's order."""
    if not keys.codes.any():
        return [slice(None)]
    sizes = _sizes(keys.codes)
    limits.check(len(sizes), limits.SERIES, "series")
    order = np.argsort(keys.codes, kind="stable").astype(np.int32)
    return [rows for rows in np.split(order, np.cumsum(sizes)[:-1]) if len(rows)]
