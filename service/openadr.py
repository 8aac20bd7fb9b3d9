"""The site as an OpenADR 2.0b client (VEN): it follows events, and reports its grid power."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any

from ..ingest.devices.tls import new_tls_context
from ..ingest.openadr import grid_event
from ..schemas.errors import GridtwinError, InputError, JobError
from ..schemas.signals import OpenAdr
from .background_loop import BackgroundLoop
from .network.state import network_state
from .safety.observing import fresh_values, live_power_kw
from .settings import Settings
from .signals import receive_event, withdraw_event
from .twin import Twin

_SENDER = "OpenADR"
_TIMEOUT_S = 20
_MISSED_POLLS = 3

log = logging.getLogger(__name__)


class OpenAdrLink:
    """Keeps a client registered with the server that the site names, if it names one."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        self._settings: OpenAdr | None = None
        self._loop: BackgroundLoop | None = None
        self._client: Any = None
        self._heard_at = 0.0
        self._missed_event = False

    def tend(self) -> None:
        """Connects, and again when the site changes or the server is silent. Raises JobError if it cannot."""
        settings = self._twin.site.openadr
        if self._client is not None:
            patience_s = _MISSED_POLLS * self._client.poll_frequency.total_seconds() + _TIMEOUT_S
            if (
                settings == self._settings
                and time.monotonic() - self._heard_at < patience_s
                and not self._missed_event
            ):
                return
        self.close()
        if settings is not None:
            self._settings, self._missed_event, self._loop = settings, False, BackgroundLoop("OpenADR client")
            self._client = self._loop.run(self._connect(settings))

    def close(self) -> None:
        """Disconnects. Events that were received still stand."""
        if self._loop is not None:
            if self._client is not None:
                self._loop.run(self._client.stop())
            self._loop.close()
        self._loop = self._client = None

    async def _connect(self, settings: OpenAdr) -> Any:
        try:
            import aiohttp
            from openleadr import OpenADRClient
            from openleadr.objects import SamplingRate
        except ImportError:
            raise JobError('OpenADR needs an extra: pip install "gridtwin[openadr]".') from None
        context = new_tls_context(settings.tls)
        if identity := Settings().openadr_identity:
            try:
                context.load_cert_chain(identity, password="")
            except OSError:
                raise JobError(
                    "GRIDTWIN_OPENADR_IDENTITY must name a PEM file with a certificate and its key."
                ) from None
        client = OpenADRClient(settings.ven_name, settings.url, show_fingerprint=False)
        client.client_session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=context),
            headers={"content-type": "application/xml"},
            timeout=aiohttp.ClientTimeout(total=_TIMEOUT_S),
        )

        async def on_event(event: Mapping[str, Any]) -> str:
            return await asyncio.to_thread(self._answer, event, settings)

        async def heard(*_: Any) -> None:
            self._heard_at = time.monotonic()

        async def telemetry() -> float | list[Any]:
            power_kw = await asyncio.to_thread(self._grid_kw)
            return [] if power_kw is None else power_kw

        client.add_handler("on_event", on_event)
        client.add_handler("on_update_event", on_event)
        client.add_hook("after_parse_xml", heard)
        if settings.report:
            site, rates = (
                self._twin.last_known_site,
                {"min_period": timedelta(seconds=1), "max_period": timedelta(days=1)},
            )
            client.add_report(
                telemetry,
                resource_id=site.name,
                measurement="real_power",
                scale="k",
                power_hertz=round(site.frequency_hz),
                report_duration=timedelta(days=1),
                sampling_rate=SamplingRate(on_change=False, **rates),
            )
        try:
            await client.run()
        except Exception:  # openleadr fails in many ways where a server's answer is missing or odd
            log.debug("OpenADR registration failed", exc_info=True)
        if not client.scheduler.running:
            with suppress(Exception):
                await client.stop()
            raise JobError(
                f'The OpenADR server cannot be reached, is not trusted, or did not register "{settings.ven_name}".'
            )
        return client

    def _answer(self, event: Mapping[str, Any], settings: OpenAdr) -> str:
        twin, event_id = self._twin, str(event["event_descriptor"]["event_id"])
        try:
            try:
                wanted, answer = grid_event(event, settings, twin.last_known_site.currency), "optIn"
                twin.clear_alarm("openadr:event")
            except InputError as error:
                wanted, answer = None, "optOut"
                twin.raise_alarm(
                    "openadr:event", f'The site opted out of OpenADR event "{event_id}": {error}'
                )
            if wanted:
                receive_event(twin, wanted, _SENDER)
            else:
                withdraw_event(twin, event_id, _SENDER)
        except GridtwinError:  # registering again makes the server send it again
            self._missed_event = True
            return "optOut"
        return answer

    def _grid_kw(self) -> float | None:
        """The live meter, else the last interval. An old figure is not reported as a new one."""
        twin, site = self._twin, self._twin.last_known_site
        live = live_power_kw(site, fresh_values(twin, site, twin.now()))
        if site.grid.name in live:
            return live[site.grid.name]
        with suppress(GridtwinError):
            if (state := network_state(twin)) and twin.now() - state.end < 2 * site.step:
                return state.grid_kw
        return None
