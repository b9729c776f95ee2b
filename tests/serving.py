"""A server on loopback, in the tests' own process, and a plain client for it."""

import http.client
import json
import threading
import time
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

from reachdb.base.progress import progress
from reachdb.base.workers import checkpoint
from reachdb.serve.server import Server
from reachdb.serve.work import Limits

LIMITS = Limits(workers=4, queue=32, timeout=300, memory=4 * 10**9, max_body=10**6)
STALL = {"query": "seeds", "k": 1, "random_seed": 404}


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self, status=200):
        assert self.status == status, self.body
        return json.loads(self.body)

    def error(self, status):
        (message,) = self.json(status).values()
        assert set(self.json(status)) == {"error"}
        return message


class Client(NamedTuple):
    url: str

    def send(self, method, path, body=None, **headers):
        """The connection, with the request on its way."""
        address = urlsplit(self.url)
        assert address.hostname == "127.0.0.1"
        connection = http.client.HTTPConnection(address.hostname, address.port, timeout=240)
        connection.request(method, path, json.dumps(body) if isinstance(body, dict | list) else body, headers)
        return connection

    def get(self, path, **headers):
        return reply(self.send("GET", path, **headers))

    def post(self, body, path="/query", **headers):
        return reply(self.send("POST", path, body, **headers))


def reply(connection):
    with closing(connection):
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())


@contextmanager
def serving(db, token=None, **limits):
    server = Server(db, "127.0.0.1", 0, token, LIMITS._replace(**limits))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        yield Client(server.url)
    finally:
        server.stop()
        thread.join(60)
        assert not thread.is_alive()


class Stalls:
    """Makes the request `STALL` go on, at no cost, until it is cancelled."""

    def __init__(self, db, monkeypatch):
        self.started, self.stopped, self._run = threading.Semaphore(0), threading.Semaphore(0), db.run
        monkeypatch.setattr(db, "run", self.run)

    def run(self, request):
        if str(request.get("random_seed")) != str(STALL["random_seed"]):
            return self._run(request)
        with progress("Stalling", 4) as advance:
            advance(1)
            self.started.release()
            for _ in range(6000):
                time.sleep(0.01)
                try:
                    checkpoint()
                except Exception:
                    self.stopped.release()
                    raise
        raise AssertionError("Nobody cancelled the request.")
