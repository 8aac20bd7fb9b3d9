"""A clock for rehearsals, which runs fast or only when told to."""

import time
from datetime import datetime, timedelta


class SimulatedClock:
    """Call it for the time. Give the same one to the plant and to the twin.

    It goes `speed` times as fast as real time. At speed 0 it stands still between calls of `advance`.
    """

    def __init__(self, start: datetime, speed: float = 0) -> None:
        self.speed = speed
        self._start = start
        self._began = time.monotonic()

    def __call__(self) -> datetime:
        return self._start + timedelta(seconds=(time.monotonic() - self._began) * self.speed)

    def advance(self, by: timedelta) -> None:
        """Step the clock, forwards or back."""
        self._start += by
