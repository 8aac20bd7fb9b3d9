"""Opens the dashboard in Chromium, and notes console errors and requests that leave the service."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from gridtwin.cli.server import listen, serving
from gridtwin.service.users import Accounts, issue_token

_IDLE = "() => document.querySelector('#page > *') && !document.querySelector('[data-dash-is-loading=true]')"


@dataclass
class Screen:
    page: Any
    address: str
    faults: list[str] = field(default_factory=list)

    def open(self, path):
        """Goes to a page such as `data?series=x`, and waits for its callbacks."""
        self.page.goto(f"{self.address}/ui/{path}")
        self.settle()

    def settle(self):
        calm = 0
        for _ in range(600):
            calm = calm + 1 if self.page.evaluate(f"({_IDLE})() && true") else 0
            assert self.faults == []
            if calm == 4:
                return
            self.page.wait_for_timeout(80)
        raise TimeoutError("the page never came to rest")


@contextmanager
def open_dashboard(
    browser, twin, role="admin", *, name=None, width=1440, height=900, dark=False, signed_in=True
):
    """Serves the twin, without its jobs, and gives a `Screen`. Any fault fails the test at the end."""
    with listen("127.0.0.1", 0) as listener, serving(twin, listener) as address:
        scheme = "dark" if dark else "light"
        with browser.new_context(viewport={"width": width, "height": height}, color_scheme=scheme) as context:
            context.set_default_timeout(60_000)
            screen = Screen(context.new_page(), address)
            _watch(screen)
            if signed_in:
                accounts, name = Accounts(twin.db, "test"), name or f"a {role}"
                if name not in {user.name for user in accounts.all()}:
                    accounts.add(name, role)
                link = issue_token(twin.db, accounts.find(name), "link")
                context.request.get(f"{address}/ui/sign-in?token={link}")
            yield screen
            assert screen.faults == []


def _watch(screen):
    def on_console(message):
        if message.type == "error":
            screen.faults.append(message.text)

    def on_request(request):
        if not request.url.startswith((f"{screen.address}/", "data:", "blob:")):
            screen.faults.append(f"a request to {request.url}")

    def on_response(response):
        if response.url.endswith("_dash-update-component") and response.status >= 400:
            screen.faults.append(f"a callback gave {response.status}")

    screen.page.on("console", on_console)
    screen.page.on("pageerror", lambda error: screen.faults.append(str(error)))
    screen.page.on("request", on_request)
    screen.page.on("response", on_response)
