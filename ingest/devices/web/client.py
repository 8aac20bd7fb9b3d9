"""HTTP requests to one origin, bounded in time and size. Redirects are never followed."""

import asyncio
import base64
import ipaddress
import logging
from collections.abc import Mapping
from typing import Any
from urllib.request import getproxies, proxy_bypass

import httpx

from ....schemas.connections import WebLogin
from ....schemas.web import WebSource
from ..device import Device, DeviceError
from ..secrets import read_secret
from ..tls import connection_error, tls_context

MAX_BYTES = 32 * 2**20

# httpx logs each URL, and a service may want its key in the query.
logging.getLogger("httpx").setLevel(logging.WARNING)


class WebDevice(Device):
    """What the drivers over HTTP share. Only a public service is reached through the environment's proxy."""

    def __init__(self, source: WebSource, login: WebLogin | None = None, *, use_proxy: bool = False) -> None:
        self.address = source.address
        self._tls, self._timeout = source.tls, source.timeout_seconds
        self._web_login = login
        self._use_proxy = use_proxy
        self._client: httpx.AsyncClient | None = None

    async def get(self, url: str, parameters: Mapping[str, str] | None = None) -> bytes:
        """The body of a successful answer, asked for with the source's login."""
        headers, query = {}, dict(parameters or {})
        if login := self._web_login:
            secret = read_secret(login.secret, self.address)
            if login.method == "basic":
                headers["Authorization"] = (
                    "Basic " + base64.b64encode(f"{login.user}:{secret}".encode()).decode()
                )
            elif login.method == "bearer":
                headers["Authorization"] = f"Bearer {secret}"
            else:
                (headers if login.method == "header" else query)[login.parameter or ""] = secret
        full = httpx.URL(url).copy_merge_params(query) if query else url
        status, body = await self.request("GET", full, headers)
        if status in (302, 401, 403) and self._client and self._client.cookies:
            self._client.cookies.clear()  # The session has expired, and the login opens another.
            status, body = await self.request("GET", full, headers)
        self.check(status)
        return body

    async def request(
        self, method: str, url: str | httpx.URL, headers: Mapping[str, str], json: Any = None
    ) -> tuple[int, bytes]:
        """The status and body of any answer."""
        if self._client is None:
            self._client = httpx.AsyncClient(
                verify=tls_context(self._tls), trust_env=False, proxy=self._proxy(), timeout=None
            )
        try:
            target = httpx.URL(url)
            # The secret was cleared for the address as we parse it, so httpx must agree on where this goes.
            if target.raw_host.decode().lower() != self.address.host:
                raise DeviceError("the URL's host is ambiguous")
            async with (
                asyncio.timeout(self._timeout),
                self._client.stream(method, target, headers=headers, json=json) as answer,
            ):
                body = bytearray()
                async for piece in answer.aiter_bytes():
                    body += piece
                    if len(body) > MAX_BYTES:
                        raise DeviceError(f"the answer is larger than {MAX_BYTES // 2**20} MiB")
                return answer.status_code, bytes(body)
        except TimeoutError:
            raise DeviceError(f"no answer from {self.address.origin} in {self._timeout:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise connection_error(self.address, error) from None

    def check(self, status: int) -> None:
        """Raise DeviceError unless the status is that of success."""
        if status in (401, 403):
            raise DeviceError(
                f'{self.address.origin} refused the login (HTTP {status}). Check the source\'s "login"'
            )
        if 300 <= status < 400:
            raise DeviceError(
                f"{self.address.origin} redirects (HTTP {status}). Give the final address as the URL"
            )
        if not 200 <= status < 300:
            raise DeviceError(f"{self.address.origin} answered HTTP {status}")

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.aclose()

    def _proxy(self) -> str | None:
        host = self.address.host
        try:
            is_local = ipaddress.ip_address(host).is_private
        except ValueError:
            is_local = "." not in host
        if not self._use_proxy or is_local or proxy_bypass(host):
            return None
        return getproxies().get(self.address.scheme)
