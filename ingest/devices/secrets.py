"""Passwords and tokens, which the server's environment holds and the site file only names.

Whoever revises a site chooses both the secret's name and the host. So a name can only reach variables that
start with GRIDTWIN_SECRET_, and the environment also says which addresses may receive each secret.
"""

import os
import re
from pathlib import Path

from ...schemas.connections import DEFAULT_PORTS, Address, parse_address
from .device import DeviceError

_MAX_BYTES = 16_384


def read_secret(name: str, address: Address) -> str:
    """The secret called `name`, if it may be sent to `address`. It is read afresh, so a file can be rotated."""
    variable = f"GRIDTWIN_SECRET_{name.upper()}"
    if address.origin not in _origins(f"{variable}_FOR"):
        raise DeviceError(
            f'the secret "{name}" may not be sent to {address.origin}. '
            f"To allow that, list the address in {variable}_FOR in the server's environment"
        )
    secret = os.environ.get(variable)
    if not secret and (path := os.environ.get(f"{variable}_FILE")):
        try:
            with Path(path).open(encoding="utf-8-sig") as file:
                secret = file.read(_MAX_BYTES).rstrip("\r\n")
        except (OSError, UnicodeError):
            raise DeviceError(f"the file that {variable}_FILE names cannot be read as text") from None
    if not secret:
        raise DeviceError(f'the secret "{name}" is not set. Set {variable} or {variable}_FILE')
    if not secret.isprintable():
        raise DeviceError(f'the secret "{name}" holds a line break or another control character')
    return secret


def _origins(variable: str) -> set[str]:
    try:
        urls = re.findall(r"[^\s,]+", os.environ.get(variable, ""))
        return {parse_address(url, tuple(DEFAULT_PORTS)).origin for url in urls}
    except ValueError:
        raise DeviceError(f"{variable} must list addresses such as https://HOST:PORT") from None
