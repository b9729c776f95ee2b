"""The routes. None changes a table, and none takes the name of a file."""

import io
from collections.abc import Awaitable, Callable
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from reachdb import Database
from reachdb._answer import report_of
from reachdb.present.report import html, workbook
from reachdb.serve import forms, views
from reachdb.serve.exchange import respond, stream
from reachdb.serve.openapi import WORKBOOK, description
from reachdb.serve.refusals import json_response, refused
from reachdb.serve.work import Workers

Endpoint = Callable[[Request], Awaitable[Response]]

_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HUNG_UP = 499  # which nobody reads


def application(db: Database, workers: Workers) -> Starlette:
    def asking(work: Callable[[Database, Any], Response]) -> Endpoint:
        return partial(respond, workers=workers, work=partial(work, db))

    def telling(content: Callable[[], Any]) -> Endpoint:
        return lambda _: run_in_threadpool(lambda: json_response(content()))

    endpoints: dict[str, Endpoint] = {
        "POST /query": asking(_answer),
        "POST /report.html": asking(_report),
        "POST /report.xlsx": asking(_workbook),
        "GET /info": telling(db.info),
        "GET /openapi.json": telling(description),
        # The page's own, which may change with it.
        "GET /page/forms": telling(partial(forms.describe, db)),
        "POST /page/audience": asking(lambda db, request: json_response(views.audience(db, request))),
        "POST /page/view": partial(stream, workers=workers, work=partial(views.view, db)),
        **{f"GET {path}": endpoint for path, endpoint in _page_files().items()},
    }
    routes = [
        Route(line.split()[1], _refusing(endpoint), methods=line.split()[:1])
        for line, endpoint in endpoints.items()
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: _no_route})
    app.router.redirect_slashes = False
    return app


def _answer(db: Database, request: Any) -> Response:
    return json_response(db.run(request).to_dict())


def _report(db: Database, request: Any) -> Response:
    return Response(html.document(report_of(db.run(request))), media_type=_MEDIA["html"])


def _workbook(db: Database, request: Any) -> Response:
    content = io.BytesIO()
    workbook.write(report_of(db.run(request)), content)
    return Response(content.getvalue(), media_type=WORKBOOK)


def _page_files() -> dict[str, Endpoint]:
    """Read now, so that no request leads to a file."""

    def fixed(name: str, text: str) -> Endpoint:
        async def endpoint(_: Request) -> Response:
            return Response(text, media_type=_MEDIA[name.rpartition(".")[2]])

        return endpoint

    texts: dict[str, str] = {"report.css": html.stylesheet()}
    for file in files("reachdb.serve").joinpath("page").iterdir():
        if file.name.rpartition(".")[2] in _MEDIA:
            texts[file.name] = file.read_text("utf-8")
    return {
        "/" if name == "index.html" else f"/page/{name}": fixed(name, text) for name, text in texts.items()
    }


def _refusing(endpoint: Endpoint) -> Endpoint:
    async def guarded(request: Request) -> Response:
        try:
            return await endpoint(request)
        except ClientDisconnect:
            return Response(status_code=_HUNG_UP)
        except Exception as error:
            return refused(error)

    return guarded


async def _no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    found = error.status_code == HTTPStatus.METHOD_NOT_ALLOWED
    fault = f"This route does not take {request.method}." if found else "There is no such route."
    advice = "Use POST /query or GET /info. GET /openapi.json describes every route."
    return json_response({"error": f"{fault} {advice}"}, error.status_code, error.headers)
