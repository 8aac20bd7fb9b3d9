"""How a device or web service is reached: its address, login and certificate."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self
from urllib.parse import parse_qsl, urlsplit

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from .base import Model, Name

DEFAULT_PORTS = {
    "modbus": 502,
    "modbus+rtutcp": 502,
    "bacnet": 47808,
    "mqtt": 1883,
    "mqtts": 8883,
    "http": 80,
    "https": 443,
}
SERIAL = "modbus+rtu"

# Only serial devices, so that a site revised over HTTP cannot make the server open any other file.
_SERIAL_PORT = re.compile(
    r"/dev/(tty[A-Za-z]+\d+|(cu|tty)\.[\w.-]+|pts/\d+|serial/by-(id|path)/\w[\w.:-]*)|COM\d+"
)
_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-f:.]+", re.ASCII)
_SECRET_PARAMETER = re.compile(r"key|.*(api[-_]?key|token|secret|password|passwd)", re.IGNORECASE)


@dataclass(frozen=True)
class Address:
    """The parts of a source's URL. For a serial line, `host` is the port's name."""

    scheme: str
    host: str
    port: int
    path: str
    query: dict[str, str] = field(hash=False)

    @property
    def origin(self) -> str:
        """Scheme, host and port: the one party that hears what is sent."""
        if self.scheme == SERIAL:
            return f"{SERIAL}://{self.host}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


def parse_address(url: str, schemes: tuple[str, ...]) -> Address:
    """Split `url`, which must use one of `schemes`. No message repeats it: it may hold a password."""
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise ValueError("is not a URL with a valid host and port") from None
    if parts.scheme not in schemes:
        raise ValueError("must start with " + " or ".join(f"{scheme}://" for scheme in schemes))
    if "@" in parts.netloc:
        raise ValueError('must not hold a user or password. Name a secret under "login"')
    if any(character.isspace() or not character.isprintable() for character in url):
        raise ValueError("must not hold spaces. Write a space as %20")
    query = dict(parse_qsl(parts.query, keep_blank_values=True))
    for name in query:
        if _SECRET_PARAMETER.fullmatch(name):
            raise ValueError(f'must not hold the secret "{name}". Name a secret under "login"')
    if parts.scheme == SERIAL:
        device = parts.netloc + parts.path
        if not _SERIAL_PORT.fullmatch(device):
            raise ValueError(
                f"must name a serial port, as in {SERIAL}:///dev/ttyUSB0?unit=1 or {SERIAL}://COM3"
            )
        return Address(SERIAL, device, 0, "", query)
    if not parts.hostname or not _HOST.fullmatch(parts.hostname):
        raise ValueError("names no valid host")
    if port == 0:
        raise ValueError("must have a port from 1 to 65535")
    return Address(parts.scheme, parts.hostname, port or DEFAULT_PORTS[parts.scheme], parts.path, query)


def _secret_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name):
        raise ValueError("must be the secret's name, in a-z, 0-9 and _, and never the secret itself")
    if name.endswith(("_for", "_file")):
        raise ValueError('must not end in "_for" or "_file"')
    return name


def _fingerprint(text: str) -> str:
    digits = text.replace(":", "").strip().lower()
    if not re.fullmatch(r"[0-9a-f]{64}", digits):
        raise ValueError("must be 64 hexadecimal digits. `gridtwin probe` shows a device's fingerprint")
    return digits


def _certificates_only(text: str) -> str:
    if "PRIVATE KEY" in text or "-----BEGIN CERTIFICATE-----" not in text:
        raise ValueError("must be the PEM text of certificates, with no private key")
    return text


SecretName = Annotated[str, AfterValidator(_secret_name)]


class Login(Model):
    """Who gridtwin signs in as. The password or token itself is never in the site file."""

    user: Name | None = None
    secret: SecretName
    """The name of the password or token. For `meter1`, the server's environment holds it in
    `GRIDTWIN_SECRET_METER1` (or names a file in `GRIDTWIN_SECRET_METER1_FILE`), and lists the addresses
    that may receive it in `GRIDTWIN_SECRET_METER1_FOR`."""


class WebLogin(Login):
    """How a web service is given its password or key."""

    method: Literal["basic", "bearer", "header", "query"] = "basic"
    parameter: Annotated[str, StringConstraints(pattern=r"^[\w-]{1,64}$")] | None = None
    """The header or query parameter that carries the key, for those two methods."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.method == "basic" and self.user is None:
            raise ValueError('a basic login needs a "user"')
        if self.method in ("header", "query") and self.parameter is None:
            raise ValueError(f'a {self.method} login needs the "parameter" that carries the key')
        return self


class Tls(Model):
    """Whom to trust. By default, the system's certificate authorities. Checking cannot be turned off."""

    pin_sha256: Annotated[str, AfterValidator(_fingerprint)] | None = None
    """The SHA-256 fingerprint of the one certificate to accept, for a self-signed device."""
    ca_pem: Annotated[str, Field(max_length=20_000), AfterValidator(_certificates_only)] | None = None
    """The certificate of a private authority, as PEM text."""

    @model_validator(mode="after")
    def _trusts_one_way(self) -> Self:
        if self.pin_sha256 and self.ca_pem:
            raise ValueError('give "pin_sha256" or "ca_pem", not both')
        return self
