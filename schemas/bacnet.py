"""Building controllers that speak BACnet/IP."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field

from .connections import Address
from .polling import Heartbeat, PolledPoint, PollSeconds, ScaledControl, WritableSource
from .time import ZoneName
from .web import BackfillHours

_WRITABLE = tuple(
    f"{kind}-{role}" for kind in ("analog", "binary", "multi-state") for role in ("output", "value")
)
READABLE = (
    *_WRITABLE,
    *("analog-input", "binary-input", "multi-state-input", "accumulator", "pulse-converter"),
    *("integer-value", "positive-integer-value", "large-analog-value", "trend-log"),
)
MAX_INSTANCE = 4_194_302


def _object_among(types: tuple[str, ...]) -> AfterValidator:
    def check(text: str) -> str:
        kind, _, instance = text.partition(":")
        if (
            kind not in types
            or not (instance.isascii() and instance.isdigit())
            or int(instance) > MAX_INSTANCE
        ):
            raise ValueError(f"must be TYPE:INSTANCE, such as {types[1]}:3. The types are {', '.join(types)}")
        return text

    return AfterValidator(check)


def check_bacnet_address(address: Address) -> None:
    """Raise ValueError unless the address is that of a device, or of a router and a device behind it."""
    if (
        address.path.strip("/")
        or ":" in address.host
        or set(address.query) not in (set(), {"network", "mac"})
    ):
        raise ValueError(
            "must be bacnet://HOST:PORT over IPv4, with ?network=N&mac=M for a device behind a router"
        )
    for name, highest in (("network", 65534), ("mac", 254)):
        text = address.query.get(name, "0")
        if not (text.isascii() and text.isdigit() and int(text) <= highest):
            raise ValueError(f"must have a {name} from 0 to {highest}")


class BacnetPoint(PolledPoint):
    """The present value of an object, or the records of a trend log."""

    object: Annotated[str, _object_among(READABLE)]
    """As `gridtwin probe` lists it: `analog-input:3`, `trend-log:1`."""
    invert: bool = False
    """Swaps 0 and 1, for a contact that is active while the breaker is open."""


class BacnetControl(ScaledControl):
    """A commandable object. BACnet has no revert timer: a command stays until it is relinquished."""

    object: Annotated[str, _object_among(_WRITABLE)]
    priority: Literal[7, 8, 9, 10, 11, 12, 13, 14, 15, 16] = 12
    """Lower numbers win. 1 to 6 belong to life safety and equipment protection, 8 to operators."""


class BacnetHeartbeat(Heartbeat):
    """An object that takes a rising count, or a binary one that is toggled."""

    object: Annotated[str, _object_among(_WRITABLE)]


class BacnetSource(WritableSource):
    """One BACnet/IP device."""

    schemes: ClassVar[tuple[str, ...]] = ("bacnet",)

    kind: Literal["bacnet"]
    url: Annotated[str, Field(max_length=2000)]
    """`bacnet://HOST:47808`, or `bacnet://ROUTER?network=5&mac=12` for an MS/TP device behind a router."""
    points: Sequence[BacnetPoint] = ()
    controls: Sequence[BacnetControl] = ()
    heartbeat: BacnetHeartbeat | None = None
    poll_seconds: PollSeconds = 15
    timezone: ZoneName | None = None
    """The zone of the device's clock, which stamps its trend logs; by default the site's."""
    backfill_hours: BackfillHours = 168
    """How far back trend logs are read at first, or after an outage."""

    @classmethod
    def check_address(cls, address: Address) -> None:
        check_bacnet_address(address)
