"""An eGauge meter's JSON WebAPI: live registers, their history after an outage, and waveforms."""

import asyncio
import hashlib
import secrets
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ....schemas.errors import InputError, did_you_mean
from ....schemas.series import ANGLES
from ....schemas.time import HOUR, floor_time
from ....schemas.web import EGaugePoint, EGaugeSource
from ...phasors.estimation import Phasor, estimate_phasors
from ...phasors.waveform import Capture, Waveform
from ..device import DeviceError, History, Poll, describe
from ..documents import as_number, parse_json
from ..scaling import Scaling, point_scaling
from ..secrets import read_secret
from .client import WebDevice

# By type code: the unit of a register's rate, and what one count of its total is in that unit times seconds.
REGISTER_TYPES: dict[str, tuple[str | None, float]] = {
    "P": ("W", 1),
    "S": ("VA", 1),
    "PQ": ("var", 1),
    "var": ("var", 1),
    "Ee": ("W/m2", 1),
    "Qv": ("m3/s", 1e-9),
    "#": (None, 1),
    "#3": (None, 1e-3),
    **{code: (unit, 1e-3) for code, unit in {"V": "V", "Vdc": "V", "I": "A", "Idc": "A", "F": "Hz"}.items()},
    **{code: (unit, 1e-3) for code, unit in {"T": "degC", "v": "m/s", "a": "deg"}.items()},
    **dict.fromkeys(("THD", "h", "%"), ("%", 1e-3)),
}
_TOTAL_UNITS = {"W": "Wh", "VA": "VAh", "var": "varh"}
_BACKFILL_ROWS = 720  # For each poll, so that live values are never held up for long.
_CLOCK_SLACK_S = 30


class EGaugeDevice(WebDevice):
    """Signs in when the meter asks, which it does again whenever the token has expired."""

    def __init__(self, source: EGaugeSource, nominal_hz: float) -> None:
        super().__init__(source)
        self._source = source
        self._nominal_hz = nominal_hz
        self._api = source.url.partition("?")[0].rstrip("/").removesuffix("/api") + "/api"
        self._headers: dict[str, str] = {}
        self._live_since: datetime | None = None
        """When the present run of good polls began. What lies before it comes from the meter's history."""
        self._last_poll: datetime | None = None

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        live_since, self._live_since = self._live_since, None
        answer, poll = await self.ask("register?rate"), Poll()
        registers = {register["name"]: register for register in answer["registers"]}
        points = [point for point in self._source.points if point.register_name]
        totals = (
            _totals(await self.ask("register?time=now")) if any(point.counter for point in points) else {}
        )
        scalings: dict[str, Scaling] = {}
        for point in points:
            try:
                register = registers.get(point.register_name or "")
                if register is None:
                    hint = did_you_mean(point.register_name or "", registers)
                    raise InputError(f'the meter has no register "{point.register_name}".{hint}')
                scaling = scalings[point.series] = _scaling(point, register["type"])
                number = totals[register["name"]][-1][1] if point.counter else as_number(register.get("rate"))
                if number is None:
                    raise InputError("the meter gives no value")
                poll.values[point.series] = scaling.apply(number)
            except InputError as error:
                poll.problems[point.series] = describe(error)

        paused = (
            self._last_poll and (now - self._last_poll).total_seconds() > 2 * self._source.poll_seconds + 60
        )
        self._live_since, self._last_poll = now if paused or live_since is None else live_since, now
        if abs(ahead := float(answer.get("ts", now.timestamp())) - now.timestamp()) > _CLOCK_SLACK_S:
            poll.problems["clock"] = f"the meter's clock is {ahead:+.0f} s off, so its history is not used"
            return poll
        try:
            usable = [
                (point, registers[point.register_name]["type"], scalings[point.series])
                for point in points
                if point.series in scalings
            ]
            poll.complete_until = await self._backfill(poll, usable, now, since)
        except DeviceError as error:
            poll.problems["backfill"] = describe(error)
        return poll

    async def _backfill(
        self,
        poll: Poll,
        points: list[tuple[EGaugePoint, str, Scaling]],
        now: datetime,
        since: datetime | None,
    ) -> datetime:
        """Fetch the next piece of the gap before this run of polls, and return how far the store is then whole."""
        assert self._live_since is not None
        # The meter keeps seconds for an hour only, so a gap is filled by the minute at the finest.
        steps = {point.series: max(self._source.storage_seconds(point), 60) for point, _, _ in points}
        earliest = now - self._source.backfill_hours * HOUR
        start = max(since or earliest, earliest)
        if not steps or start >= self._live_since:
            return now
        end = min(self._live_since, start + timedelta(seconds=_BACKFILL_ROWS * min(steps.values())))
        for seconds in set(steps.values()):
            first, last = (
                int(floor_time(edge, timedelta(seconds=seconds)).timestamp()) for edge in (start, end)
            )
            if first < last:
                totals = _totals(await self.ask(f"register?time={first}:{seconds}:{last}"))
                for point, code, scaling in points:
                    if steps[point.series] == seconds and code in REGISTER_TYPES:
                        rows = totals.get(point.register_name or "", [])
                        poll.histories[point.series] = _history(point, rows, code, scaling, seconds)
        return now if end == self._live_since else end

    async def capture(self, instant: datetime) -> Poll:
        source = self._source
        points = [point for point in source.points if point.channel]
        channels = await self.channels()
        for point in points:
            if point.channel not in channels:
                raise DeviceError(
                    f'the meter has no channel "{point.channel}".{did_you_mean(point.channel or "", channels)}'
                )
        wanted = {point.channel or "" for point in points}
        capture = await self.waveforms(wanted, channels, source.waveforms.duration_seconds, instant)
        middle = float(np.median(next(iter(capture.channels.values())).seconds))
        if abs(middle) > source.waveforms.duration_seconds / 2 + 1:
            raise DeviceError(
                f"the capture lies {middle:+.1f} s from the agreed instant. Check the meter's clock"
            )
        voltages = [name for name in capture.channels if channels[name][1] == "V"]
        phasors = await asyncio.to_thread(estimate_phasors, capture.channels, self._nominal_hz, voltages)
        poll = Poll(capture=capture)
        for point in points:
            seconds = max(source.storage_seconds(point), source.waveforms.every_seconds)
            # Only the capture at an interval's start is stored, since angles compare at one instant alone.
            if instant.timestamp() % seconds == 0:
                value = _figure(point, phasors[point.channel or ""])
                poll.histories[point.series] = History(
                    pd.Series([value], pd.DatetimeIndex([instant])), timedelta(seconds=seconds)
                )
        return poll

    async def channels(self) -> dict[str, tuple[int, str | None]]:
        """The number and unit of each sensor input, by name."""
        found = (await self.ask("capture?i"))["channels"]
        return {about["name"]: (int(number), about.get("unit")) for number, about in found.items()}

    async def waveforms(
        self,
        names: set[str],
        channels: dict[str, tuple[int, str | None]],
        seconds: float,
        instant: datetime | None,
    ) -> Capture:
        """Capture from now on. Sample times count from `instant`; by default, from the nearest whole second."""
        selection = "".join(f"&c={channels[name][0]}" for name in sorted(names))
        cookie = (await self.ask(f"capture?n&d={seconds:g}{selection}"))["cookie"]
        try:
            async with asyncio.timeout(seconds + self._source.timeout_seconds):
                await asyncio.sleep(seconds)
                while (answer := await self.ask(f"capture?n={int(cookie)}"))["state"] in (
                    "armed",
                    "capturing",
                ):
                    await asyncio.sleep(0.1)
        except TimeoutError:
            await self.ask("capture?R")
            raise DeviceError("the capture did not finish") from None
        if answer["state"] != "full":
            raise DeviceError("the capture was aborted, perhaps by another user of the meter")
        instant = instant or datetime.fromtimestamp(round(float(answer["first_sample"]) + seconds / 2), UTC)
        numbers = {channels[name][0]: name for name in names}
        return Capture(instant, await asyncio.to_thread(_unpack, answer, numbers, instant))

    async def ask(self, request: str) -> dict[str, Any]:
        """The answer to a GET below /api."""
        url = f"{self._api}/{request}"
        status, body = await self.request("GET", url, self._headers)
        if status == 401:
            await self._sign_in(parse_json(body))
            status, body = await self.request("GET", url, self._headers)
        self.check(status)
        return _without_error(parse_json(body), "the meter says")

    async def _sign_in(self, challenge: Any) -> None:
        login = self._source.login
        if login is None:
            raise DeviceError('the meter wants a login. Give the source a "login"')
        if not isinstance(challenge, dict) or "nnc" not in challenge:
            challenge = parse_json((await self.request("GET", f"{self._api}/auth/unauthorized", {}))[1])
        realm, nonce, own_nonce = challenge["rlm"], challenge["nnc"], secrets.token_hex(16)
        proof = _md5(
            f"{_md5(f'{login.user}:{realm}:{read_secret(login.secret, self.address)}')}:{nonce}:{own_nonce}"
        )
        message = {"rlm": realm, "usr": login.user, "nnc": nonce, "cnnc": own_nonce, "hash": proof}
        status, body = await self.request("POST", f"{self._api}/auth/login", {}, message)
        self.check(status)
        self._headers = {
            "Authorization": f"Bearer {_without_error(parse_json(body), 'the meter refused the login')['jwt']}"
        }


def _md5(text: str) -> str:
    return hashlib.md5(text.encode(), usedforsecurity=False).hexdigest()


def _without_error(answer: Any, lead: str) -> dict[str, Any]:
    if not isinstance(answer, dict):
        raise DeviceError("the answer is not that of an eGauge meter")
    if answer.get("error"):  # The meter reports errors with HTTP 200.
        raise DeviceError(f"{lead}: {str(answer['error'])[:200]}")
    return answer


def _totals(answer: dict[str, Any]) -> dict[str, list[tuple[float, int]]]:
    """Each register's running totals by time, oldest first. Rows come newest first, columns by index."""
    columns = sorted(
        (register for register in answer["registers"] if "idx" in register), key=lambda r: r["idx"]
    )
    rows = {
        float(piece["ts"]) - position * piece.get("delta", 0): row
        for piece in answer.get("ranges", ())
        for position, row in enumerate(piece.get("rows", ()))
    }
    if any(len(row) != len(columns) for row in rows.values()):
        raise DeviceError("the meter's rows do not match its registers")
    return {
        register["name"]: [(time, int(rows[time][column])) for time in sorted(rows)]
        for column, register in enumerate(columns)
    }


def _scaling(point: EGaugePoint, code: str) -> Scaling:
    unit, quantum = REGISTER_TYPES.get(code, (None, 1))
    if not point.counter:
        return point_scaling(point, unit)
    if unit not in _TOTAL_UNITS:
        raise InputError(f'a register of type "{code}" is not a counter of energy')
    return Scaling(point_scaling(point, _TOTAL_UNITS[unit]).factor * quantum / 3600)


def _history(
    point: EGaugePoint, totals: list[tuple[float, int]], code: str, scaling: Scaling, seconds: int
) -> History:
    # Totals are subtracted as whole numbers: they exceed what a float holds exactly.
    values = {
        start: float(first) if point.counter else (last - first) * REGISTER_TYPES[code][1] / seconds
        for (start, first), (end, last) in pairwise(totals)
        if end - start == seconds and start % seconds == 0
    }
    index = pd.to_datetime(np.array(list(values), dtype=np.int64), unit="s", utc=True)
    return History(
        scaling.apply(pd.Series(list(values.values()), index, dtype=float)), timedelta(seconds=seconds)
    )


def _unpack(answer: dict[str, Any], names: dict[int, str], instant: datetime) -> dict[str, Waveform]:
    """Samples cycle through the channels of the mask. Each block says how many ticks after the last it came."""
    mask = sum(word << 32 * position for position, word in enumerate(answer["ch_mask"]))
    order = [number for number in range(mask.bit_length()) if mask >> number & 1]
    if set(names) - set(order):
        raise DeviceError("the capture lacks some of the channels")
    blocks = answer["r"]
    ticks = np.cumsum([0, *(block["t"] for block in blocks[1:])])
    # A float cannot hold a Unix time to the microsecond and below, so the instant is taken off first.
    lead = float(Decimal(str(answer["first_sample"])) - Decimal(instant.timestamp()))
    seconds = lead + np.repeat(ticks, [len(block["d"]) for block in blocks]) / answer["ts_freq"]
    values = np.array([value for block in blocks for value in block["d"]], dtype=float)
    return {
        names[number]: Waveform(seconds[position :: len(order)], values[position :: len(order)])
        for position, number in enumerate(order)
        if number in names
    }


def _figure(point: EGaugePoint, phasor: Phasor) -> float:
    """A negative `scale` says that the sensor is reversed: it turns the angle, and leaves the magnitude."""
    if point.quantity in ANGLES:
        return (phasor.angle_deg + (360 if point.scale < 0 else 180)) % 360 - 180
    if point.quantity == "frequency_hz":
        return phasor.frequency_hz
    return phasor.thd if point.quantity == "thd" else phasor.magnitude * abs(point.scale)
