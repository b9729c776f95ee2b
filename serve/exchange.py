"""Between a connection and the workers: reading a body, and waiting for work while the client still does."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse

from reachdb.base.errors import InputError
from reachdb.base.sizes import format_size
from reachdb.present.file import json_text
from reachdb.serve.refusals import Refusal, cause
from reachdb.serve.work import Workers

Publish = Callable[[dict[str, Any]], None]

_BODY_SECONDS = 30
_DRAIN_SECONDS, _PAUSE_SECONDS = 2, 0.25
_PROGRESS_SECONDS = 0.2


async def respond(request: Request, workers: Workers, work: Callable[[Any], Response]) -> Response:
    """`work` of the request's JSON. It is cancelled if the client hangs up."""
    body = await _body(request, workers)
    task = workers.start(lambda: work(_parsed(body, workers)))
    hung_up: asyncio.Future[Any] = asyncio.ensure_future(request.receive())
    try:
        await asyncio.wait([task.outcome, hung_up], timeout=task.time_left, return_when="FIRST_COMPLETED")
        if task.outcome.done():
            return task.outcome.result()
        raise ClientDisconnect if hung_up.done() else task.overdue()
    finally:
        hung_up.cancel()
        task.cancel()


async def stream(request: Request, workers: Workers, work: Callable[[Any, Publish], None]) -> Response:
    """The same as JSON Lines: what `work` publishes, `progress` while it is silent, and any `error`."""
    body, loop = await _body(request, workers), asyncio.get_running_loop()
    lines: asyncio.Queue[str] = asyncio.Queue()

    def publish(message: dict[str, Any]) -> None:
        loop.call_soon_threadsafe(lines.put_nowait, _line(message))

    async def content() -> AsyncIterator[str]:
        try:
            task = workers.start(lambda: work(_parsed(body, workers), publish))
            task.outcome.add_done_callback(lambda _: lines.put_nowait(""))
            try:
                while line := await _next(lines, task.progress):
                    if task.time_left < 0:
                        raise task.overdue()
                    yield line
                task.outcome.result()
            finally:
                task.cancel()
        except Exception as error:
            yield _line({"error": cause(error)})

    return StreamingResponse(content(), media_type="application/x-ndjson")


async def _next(lines: "asyncio.Queue[str]", progress: Callable[[], dict[str, Any]]) -> str:
    try:
        async with asyncio.timeout(_PROGRESS_SECONDS):
            return await lines.get()
    except TimeoutError:
        return _line({"progress": progress()})


def _line(message: dict[str, Any]) -> str:
    return json_text(message) + "\n"


async def _body(request: Request, workers: Workers) -> bytearray:
    body, chunks, most = bytearray(), request.stream(), workers.limits.max_body
    too_large = f"The request is larger than the server's limit of {format_size(most)} (--max-body)."
    try:
        workers.check_room()
        if int(request.headers.get("content-length", 0)) > most:
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, too_large)
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in chunks:
                body += chunk
                if len(body) > most:
                    raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, too_large)
    except TimeoutError:
        raise Refusal(HTTPStatus.REQUEST_TIMEOUT, f"The body did not arrive in {_BODY_SECONDS} s.") from None
    except Refusal:
        if "expect" not in request.headers:
            await _drain(chunks)
        raise
    return body


async def _drain(chunks: AsyncIterator[bytes]) -> None:
    """Most clients read no reply until they have sent everything, and would see only a broken connection."""
    with suppress(TimeoutError, StopAsyncIteration):
        async with asyncio.timeout(_DRAIN_SECONDS):
            while True:
                async with asyncio.timeout(_PAUSE_SECONDS):
                    await anext(chunks)


def _parsed(body: bytearray, workers: Workers) -> Any:
    try:
        request = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The request is not valid JSON: {error}.") from None
    return workers.limits.applied(request)
