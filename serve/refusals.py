"""Every failure as a status and `{"error": "..."}`."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from starlette.responses import Response

from reachdb.base.errors import InputError, ReachError
from reachdb.present.file import json_text

_HEADERS = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "1"},
}


class Refusal(ReachError):
    """A request that the server, rather than the database, turns down."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


def json_response(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(json_text(content), status, headers, "application/json")


def cause(error: Exception) -> str:
    """What the client is told. A fault of our own goes to the log, with its traceback."""
    if isinstance(error, ReachError):
        return str(error)
    logging.getLogger("reachdb.serve").error("A request failed.", exc_info=error)
    return f"Unexpected {type(error).__name__}. The server's standard error has the details."


def refused(error: Exception) -> Response:
    if isinstance(error, Refusal):
        status = error.status
    else:
        status = HTTPStatus.BAD_REQUEST if isinstance(error, InputError) else HTTPStatus.INTERNAL_SERVER_ERROR
    return json_response({"error": cause(error)}, status, _HEADERS.get(status))
