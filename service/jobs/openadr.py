"""Keeps the OpenADR client connected."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta

from ..openadr import OpenAdrLink
from ..scheduler import Schedule
from ..twin import Twin


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """While the server cannot be reached, the job fails, which is its alarm."""
    with closing(OpenAdrLink(twin)) as link:
        schedule.every(timedelta(seconds=20), link.tend, name="OpenADR")
        yield
