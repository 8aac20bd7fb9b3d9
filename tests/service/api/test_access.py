"""Every route and every dashboard callback, against every role."""

import re
from contextlib import suppress

import pytest
from fastapi.testclient import TestClient

from gridtwin.cli.server import create_app
from gridtwin.dashboard.kit.wiring import CALLBACKS
from gridtwin.service.api.gate import cookie_name
from gridtwin.service.sessions import Throttle, ThrottledError
from gridtwin.service.users import Accounts, issue_token

ROLES = ["viewer", "trader", "operator", "admin"]
ORIGIN = "http://127.0.0.1"

# The policy, stated apart from the routes: the first pattern that matches gives the roles.
POLICY = [
    (r"\w+ /(users|audit).*", "admin"),
    (r"GET /(me|statement|ledger|market/prices|market/curves)", "viewer trader operator admin"),
    (r"\w+ /market/offers", "trader operator admin"),
    (r"GET .*", "viewer operator admin"),
    (r"POST /(bill|network/what-if|network/hosting-capacity)", "viewer operator admin"),  # these only compute
    (r".*", "operator admin"),
]


@pytest.fixture
def twin(make_twin):
    return make_twin()


@pytest.fixture
def app(twin):
    return create_app(twin)


def client(app, **settings):
    return TestClient(app, ORIGIN, follow_redirects=False, raise_server_exceptions=False, **settings)


def signed_in(app, twin, role):
    user, _ = Accounts(twin.db, "test").add(role, role)
    return client(app, cookies={cookie_name(twin): issue_token(twin.db, user, "session")})


def test_every_route_and_callback_admits_exactly_its_roles(app, twin):
    clients = {role: signed_in(app, twin, role) for role in ROLES} | {None: client(app)}
    paths = clients["admin"].get("/openapi.json").json()["paths"]
    assert len(paths) > 40
    wrong = []
    for path, operations in paths.items():
        for method in map(str.upper, operations if path != "/api/v1/health" else []):
            call = f"{method} {path.removeprefix('/api/v1')}"
            allowed = next(roles for pattern, roles in POLICY if re.fullmatch(pattern, call)).split()
            for role, caller in clients.items():
                status = caller.request(method, re.sub(r"{\w+}", "987", path)).status_code
                refusal = 401 if role is None else None if role in allowed else 403
                if status == 500 or (status if status in (401, 403) else None) != refusal:
                    wrong.append((call, role, status))

    dashboard = app.state.dashboard
    assert len(dashboard.access) == len(CALLBACKS) > 20
    on_server = [name for name, entry in dashboard.app.callback_map.items() if "callback" in entry]
    assert sorted(on_server) == sorted(dashboard.access)
    for name, access in [*dashboard.access.items(), ("unknown.children", None)]:
        for role, caller in clients.items():
            status = caller.post("/ui/_dash-update-component", json={"output": name}).status_code
            refusal = 401 if role is None else None if access and role in access.value else 403
            if (status if status in (401, 403) else None) != refusal:
                wrong.append((name, role, status))
    assert wrong == []


def test_only_health_and_sign_in_are_open(app):
    stranger = client(app)
    assert stranger.get("/api/v1/health").json() == {"status": "starting"}
    assert stranger.get("/ui/sign-in").status_code == 200
    for path in ("/openapi.json", "/api/v1/series", "/ui/_dash-layout", "/ui/_dash-dependencies", "/nowhere"):
        assert stranger.get(path).status_code == 401
    assert stranger.get("/ui/data?series=a").headers["location"] == "/ui/sign-in?next=/ui/data%3Fseries%3Da"
    assert stranger.get("/ui/assets/base.css").status_code == 303


def test_signing_in_and_out(app, twin):
    Accounts(twin.db, "test").add("ana", "viewer", "correct horse")
    visitor = client(app)
    wrong = visitor.post("/ui/sign-in", data={"name": '"><b>ana', "password": "correct horse"})
    assert (wrong.status_code, "<b>" in wrong.text) == (401, False)
    form = {"name": "ana", "password": "correct horse"}
    assert visitor.post("/ui/sign-in?next=//elsewhere.example/", data=form).headers["location"] == "/ui/"
    entered = visitor.post("/ui/sign-in?next=/ui/data%3Fseries%3Da", data=form)
    assert entered.headers["location"] == "/ui/data?series=a"
    assert {"HttpOnly", "SameSite=Lax"} <= set(entered.headers["set-cookie"].split("; "))
    assert visitor.get("/api/v1/me").json()["name"] == "ana"
    session = dict(visitor.cookies)
    visitor.post("/ui/sign-out")
    assert client(app, cookies=session).get("/api/v1/me").status_code == 401
    secure = TestClient(app, "https://127.0.0.1", follow_redirects=False).post("/ui/sign-in", data=form)
    assert "Secure" in secure.headers["set-cookie"]
    with twin.db.transaction() as connection:
        assert connection.execute("SELECT password_hash FROM users").fetchone()[0].startswith("$argon2id$")


def test_guessing_is_throttled_even_with_the_right_password(app, twin):
    Accounts(twin.db, "test").add("ana", "viewer", "correct horse")
    tries = [
        client(app).post("/ui/sign-in", data={"name": "ana", "password": p})
        for p in [*"abcde", "correct horse"]
    ]
    assert [response.status_code for response in tries] == [401] * 5 + [429]


def test_the_throttle_counts_an_address_too_and_forgets():
    now = [0.0]
    throttle, admitted = Throttle(lambda: now[0]), []
    for number in range(30):
        now[0] = 301.0 if number == 29 else 0.0
        with suppress(ThrottledError):
            throttle.attempt(f"name {number}", "address")
            admitted.append(number)
    assert admitted == [*range(20), 29]


def test_other_origins_other_hosts_and_huge_bodies_are_refused(app, twin):
    admin, new = signed_in(app, twin, "admin"), {"name": "bo", "role": "viewer"}
    for headers in ({"Origin": "http://127.0.0.1:9"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        assert admin.post("/api/v1/users", json=new, headers=headers).status_code == 403
        assert admin.post("/ui/sign-in", headers=headers).status_code == 403
    assert admin.get("/api/v1/me", headers={"Host": "elsewhere.example"}).status_code == 400
    assert admin.post("/api/v1/users", json=new, headers={"Content-Length": str(2**30)}).status_code == 413
    assert client(app).post("/ui/sign-in", data={"name": "a" * 10_000}).status_code == 413
    assert admin.post("/api/v1/users", json=new, headers={"Origin": ORIGIN}).status_code == 201


def test_a_token_is_stored_hashed_and_stops_when_revoked(app, twin, cli):
    token = cli("user", "add", "script", "--role", "viewer", "--json").json["token"]
    script = client(app, headers={"Authorization": f"Bearer {token}"})
    assert script.get("/api/v1/me").json()["role"] == "viewer"
    with twin.db.transaction() as connection:
        assert token.encode() not in bytes(connection.execute("SELECT digest FROM tokens").fetchone()[0])
    assert cli("user", "add", "script").status == 2
    assert cli("user", "role", "script", "admin").status == 0
    assert script.get("/api/v1/users").status_code == 200
    assert script.delete("/api/v1/users/script").status_code == 422
    password = cli("user", "password", "script", "--generate", "--json").json["password"]
    assert client(app).post("/ui/sign-in", data={"name": "script", "password": password}).status_code == 303
    assert cli("user", "revoke", "script", "--json").json["revoked"] == 2
    assert script.get("/api/v1/me").status_code == 401


def test_a_user_of_one_site_opens_and_manages_no_other(app, twin, make_twin):
    demo = make_twin({"name": "demo"})
    Accounts(twin.db, "test").add("owner", "admin")
    user, token = Accounts(twin.db, "test", demo.site_id).add("guest", "admin", "a password")
    bearer = {"Authorization": f"Bearer {token}"}
    assert client(app, headers=bearer).get("/api/v1/me").status_code == 401
    assert client(app).get(f"/ui/sign-in?token={issue_token(twin.db, user, 'link')}").status_code == 401
    assert (
        client(app).post("/ui/sign-in", data={"name": "guest", "password": "a password"}).status_code == 401
    )
    guest = client(create_app(demo), headers=bearer)
    assert guest.post("/api/v1/users/owner/tokens").status_code == 404
    made = guest.post("/api/v1/users", json={"name": "friend", "role": "admin"}).json()["token"]
    assert client(app, headers={"Authorization": f"Bearer {made}"}).get("/api/v1/me").status_code == 401
    assert "owner" not in guest.get("/api/v1/audit").text
