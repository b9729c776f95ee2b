"""Who may ask.

Without a token the server listens on loopback, where the danger is a web page in the user's own browser. Such
a page either sends its own Origin, or points its own name at 127.0.0.1 and sends that as the Host: both are
refused. With a token any Host will do, since the server cannot know the names that it goes by.
"""

import hashlib
import ipaddress
import secrets
from http import HTTPStatus
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from reachdb.serve.refusals import Refusal, refused

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def token_for(address: str, given: str | None) -> str | None:
    """The token of a server that listens on `address`. Only loopback may go without."""
    return given or (None if is_loopback(address) else secrets.token_urlsafe(24))


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, name: str) -> None:
        """`name` is the host that the user asked to listen on."""
        self._app, self._token, self._name = app, token, name.lower()
        # Browsers share cookies between a host's ports, so each token has a cookie of its own.
        self._cookie = "reachdb-" + hashlib.sha256((token or "").encode()).hexdigest()[:4]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        try:
            respond = self._check(Request(scope)) or self._app
        except Refusal as refusal:
            respond = refused(refusal)
        await respond(scope, receive, send_with_headers)

    def _check(self, request: Request) -> Response | None:
        """Refuse the request, answer it here, or return None to let it in."""
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        if self._token is None and not self._is_ours(host):
            raise Refusal(
                HTTPStatus.FORBIDDEN, f"This server answers to localhost, not to the Host {host!r}."
            )
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise Refusal(HTTPStatus.FORBIDDEN, f"Pages from the Origin {origin!r} may not use this server.")
        if self._token is None:
            return None
        if request.scope["path"] == "/" and self._matches(request.query_params.get("token")):
            response = RedirectResponse("./", HTTPStatus.SEE_OTHER)  # so that a shared link holds no token
            response.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
            return response
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        if self._matches(bearer if scheme.lower() == "bearer" else request.cookies.get(self._cookie)):
            return None
        raise Refusal(
            HTTPStatus.UNAUTHORIZED,
            "This server needs its token. Open the URL that it printed, or send Authorization: Bearer TOKEN.",
        )

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname
        except ValueError:
            return False
        return "@" not in host and (name == self._name or is_loopback(name))

    def _matches(self, offered: str | None) -> bool:
        return secrets.compare_digest((offered or "").encode(errors="replace"), (self._token or "").encode())
