from datetime import UTC, datetime

import pytest

from gridtwin.schemas.errors import InputError
from gridtwin.schemas.time import parse_time


def test_a_time_without_an_offset_is_read_in_the_declared_zone():
    assert parse_time("2026-07-01", "Europe/London") == datetime(2026, 6, 30, 23, tzinfo=UTC)
    assert parse_time("2026-07-01T12:00+02:00", "Europe/London") == datetime(2026, 7, 1, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "zone", "cause"),
    [
        ("2026-07-01T12:00", None, "no time zone"),
        ("2026-10-25T01:30", "Europe/London", "clock change"),
        ("2026-03-29T01:30", "Europe/London", "clock change"),
        ("yesterday", "UTC", "is not a time"),
        ("0001-01-01T00:00+05:00", "UTC", "outside the years"),
    ],
)
def test_a_doubtful_time_is_refused(text, zone, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(text, zone)
