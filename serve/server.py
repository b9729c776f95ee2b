"""Listening, and stopping."""

import errno
import gc
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import closing
from types import FrameType
from urllib.parse import quote

import uvicorn

from reachdb import Database
from reachdb.base.errors import InputError, ReachError
from reachdb.base.progress import listening
from reachdb.query.catalog import QUERIES
from reachdb.serve.app import application
from reachdb.serve.guard import Guard, token_for
from reachdb.serve.work import Limits, Workers, listen

_MOST_CONNECTIONS = 512
_GRACE_SECONDS = 3
_COLLECT_EVERY = 2000  # objects; a command collects seldom, but here garbage would hold on to arrays
# A thread that comes back from a kernel waits this long for one that is running Python. A quick request comes
# back hundreds of times, so at Python's usual 5 ms one slow request would hold it up.
_SWITCH_SECONDS = 0.0002


class Server(uvicorn.Server):
    """It listens as soon as it is made, and answers during `run`."""

    def __init__(self, db: Database, host: str, port: int, token: str | None, limits: Limits) -> None:
        db.info()  # a missing database is one error now, not one for each request
        self._listener, self._workers = _listen(host, port), Workers(limits)
        address, port = self._listener.getsockname()[:2]
        token = token_for(address, token)
        self.url = url(address, port, token)
        config = uvicorn.Config(
            Guard(application(db, self._workers), token, host),
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=_MOST_CONNECTIONS,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        super().__init__(config)

    def run(self, sockets: list[socket.socket] | None = None) -> None:
        with self._listener, closing(self._workers), listening(listen):
            super().run([self._listener])

    def stop(self) -> None:
        """Refuse what is in flight, and end `run`."""
        self._workers.stop()
        self.force_exit, self.should_exit = self.should_exit, True

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Being asked to stop is how a server ends, so the signal is not raised again afterwards."""
        self.stop()


def run_as_process(server: Server, announce: Callable[[str], None]) -> None:
    """Answer until SIGINT or SIGTERM, with settings that suit a long process of our own."""
    for query in QUERIES.values():  # so that no request waits for an import
        query.code()
    gc.freeze()
    gc.set_threshold(_COLLECT_EVERY)
    sys.setswitchinterval(_SWITCH_SECONDS)
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, server.handle_exit)
    announce(server.url)
    server.run()


def url(address: str, port: int, token: str | None) -> str:
    host = socket.gethostname() if address in ("0.0.0.0", "::") else address
    origin = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    return origin if token is None else f"{origin}/?token={quote(token, safe='')}"


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--host must be a name or an address of this machine, not {host!r}.") from None
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    try:
        listener = socket.create_server(address, family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise ReachError(f"Port {port} is in use. Name another, or --port 0 for a free one.") from None
        raise ReachError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms for an ACK
    return listener
