"""The FastAPI application: every route, behind the gate."""

from collections.abc import Collection, Iterator
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request
from fastapi.dependencies.models import Dependant
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from ...schemas.errors import AccessError, ConflictError, GridtwinError, InputError, NotFoundError
from ...schemas.users import Access
from ..discovery import modules_in
from ..twin import Twin
from . import routes
from .access import Guard
from .gate import HEALTH_PATH, Gate, refusal

PREFIX = "/api/v1"

_STATUS = {NotFoundError: 404, ConflictError: 409, AccessError: 403, InputError: 422}


class Refusal(BaseModel):
    """Why a request was refused, or its job failed."""

    detail: str
    problems: list[str]


def create_api(twin: Twin, allowed_hosts: Collection[str] = ()) -> FastAPI:
    """The API of one site. A route that does not say who may call it stops the service from starting."""
    app = FastAPI(
        title="gridtwin",
        version=version("gridtwin"),
        docs_url=None,  # FastAPI's documentation pages load their scripts from the internet
        redoc_url=None,
        generate_unique_id_function=lambda route: (
            f"{route.endpoint.__module__.rpartition('.')[2]}_{route.name}"
        ),
        responses={
            "4XX": {"model": Refusal, "description": "The request was refused, and nothing was changed."},
            503: {"model": Refusal, "description": "The job failed, or the database is not available."},
        },
    )
    app.state.twin = twin
    for route in api_routes():
        if access_of(route) is None and PREFIX + route.path != HEALTH_PATH:
            raise TypeError(f"{route.path} does not say who may call it")
    for module in modules_in(routes):
        app.include_router(module.router, prefix=PREFIX)
    app.add_exception_handler(GridtwinError, _on_error)
    app.add_exception_handler(RequestValidationError, _on_error)
    app.add_exception_handler(HTTPException, _on_error)
    app.add_middleware(Gate, twin=twin, allowed_hosts=allowed_hosts)
    _describe_access(app)
    return app


def api_routes() -> Iterator[APIRoute]:
    """Every route, with its path after the prefix."""
    return (route for module in modules_in(routes) for route in module.router.routes)


def access_of(route: APIRoute) -> Access | None:
    """Who may call a route."""

    def guards(dependant: Dependant) -> Iterator[Access]:
        if isinstance(dependant.call, Guard):
            yield dependant.call.access
        for inner in dependant.dependencies:
            yield from guards(inner)

    return min(guards(route.dependant), key=lambda access: len(access.value), default=None)


def _describe_access(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for route in api_routes():
            access, operations = access_of(route), document["paths"].get(PREFIX + route.path_format, {})
            for method in {method.lower() for method in route.methods or ()} & set(operations):
                if access:
                    operations[method] |= {"security": [{"token": []}], "x-roles": list(access.value)}
        return document

    app.openapi = openapi


async def _on_error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail, headers=dict(error.headers or {}))
    if isinstance(error, RequestValidationError):
        details = list(error.errors())[:200]
        return refusal(422, *(f"{'.'.join(map(str, d['loc']))}: {d['msg']}." for d in details))
    if isinstance(error, InputError):
        return refusal(
            next(code for kind, code in _STATUS.items() if isinstance(error, kind)), *error.problems
        )
    return refusal(503, str(error))
