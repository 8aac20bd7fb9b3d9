"""The faults that can be injected into a simulated device."""

import re
from dataclasses import dataclass
from typing import Literal, cast, get_args

from ...schemas.errors import InputError, did_you_mean

Fault = Literal[
    "offline",  # It takes no request, and gives no answer.
    "slow",  # It answers after 10 s.
    "garbage",  # Its answers are noise.
    "frozen",  # It repeats its last measurements.
    "missing",  # Its measurements read "not implemented".
    "reversed",  # Its powers have the wrong sign.
    "lying",  # Its powers read half their true size.
    "refusing",  # It answers each write with an exception.
    "deaf",  # It acknowledges each write, and ignores it.
]
FAULTS: tuple[Fault, ...] = get_args(Fault)
SLOW_SECONDS = 10
OPEN = "open"
"""In a schedule, opens a switch: the grid's breaker, for an outage."""

_SCHEDULED = re.compile(r"(.+)=(\w+)(?:@(\d{1,9}(?:\.\d+)?))?(?:\+(\d{1,9}(?:\.\d+)?))?")


@dataclass(frozen=True)
class ScheduledFault:
    """A fault of one element, from `start_s` to `end_s` simulated seconds after the plant started."""

    element: str
    fault: Fault | Literal["open"]
    start_s: float
    end_s: float


def parse_fault(text: str) -> ScheduledFault:
    """Reads `NAME=FAULT`, with `@START` and `+DURATION` in seconds if wanted: `bess=offline@60+120`."""
    found = _SCHEDULED.fullmatch(text.strip())
    if found is None:
        raise InputError(f'--fault "{text}" must be like NAME=offline, or NAME=offline@60+120 for a time.')
    element, fault, start, duration = found.groups()
    if fault not in (known := (*FAULTS, OPEN)):
        raise InputError(
            f'"{fault}" is not a fault.{did_you_mean(fault, known)} They are {", ".join(known)}.'
        )
    return ScheduledFault(
        element, cast(Fault, fault), float(start or 0), float(start or 0) + float(duration or "inf")
    )
