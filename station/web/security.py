"""Who may speak to the dashboard, and how much they may say. Every request passes through here."""

import hmac
import ipaddress
import re
import socket

from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from station.config.files import MAX_ATTACHMENT_BYTES, MAX_TOML_BYTES
from station.errors import StationError
from station.web.launch import Settings, is_loopback

_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"  # plotly adds an empty style element
_HEADERS = {
    "content-security-policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cross-origin-opener-policy": "same-origin",
    "cache-control": "no-store",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")
_OPEN = ("/login", "/static/station.css", "/static/icon.svg")
_FOR_PROGRAMS = ("/api/", "/metrics")


class Refusal(StationError):
    """An error with an HTTP status of its own."""

    def __init__(self, status: int, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.status = status


def error_response(error: StationError, status: int) -> JSONResponse:
    body = {"cause": error.cause, "remedy": error.remedy, "file": error.file, "key": error.key}
    return JSONResponse({"error": body}, status, {"www-authenticate": "Bearer"} if status == 401 else None)


def cookie_name(request: Request) -> str:
    """Browsers share cookies between ports, and a computer may serve several benches."""
    return f"station-{request.url.port or 80}"


def cookie_value(token: str) -> str:
    return hmac.new(token.encode(), b"dashboard cookie", "sha256").hexdigest()


def same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._token = settings.token
        self._networked = not is_loopback(settings.host)
        computer = socket.gethostname().lower()
        self._names = {settings.host.lower(), computer, f"{computer}.local"} if self._networked else set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = {name.encode(): value.encode() for name, value in _HEADERS.items()}
                message["headers"] = list((headers | dict(message["headers"])).items())
            await send(message)

        request = Request(scope, receive)
        answer: Response | ASGIApp = self._app
        try:
            self._check_host(request)
            self._check_origin(request)
            if self._knows(request) or scope["path"] in _OPEN:
                receive = await _limited(request)
            elif request.method == "GET" and not scope["path"].startswith(_FOR_PROGRAMS):
                answer = RedirectResponse("/login", 303)
            else:
                remedy = "Sign in again, or send it as `Authorization: Bearer TOKEN`."
                raise Refusal(401, "This station asks for its token.", remedy)
        except Refusal as refusal:
            answer = error_response(refusal, refusal.status)
        await answer(scope, receive, send_with_headers)

    def _check_host(self, request: Request) -> None:
        """Another site can point a name of its own at this computer, so only known names will do."""
        found = _HOST.fullmatch(request.headers.get("host", "").lower())
        name = (found[1] or found[2]) if found else "?"
        if not (is_loopback(name) or name in self._names or (self._networked and _is_address(name))):
            remedy = "Use its IP address, or the name that was given as --host."
            raise Refusal(403, "The station does not answer to this host name.", remedy)

    @staticmethod
    def _check_origin(request: Request) -> None:
        headers, host = request.headers, request.headers["host"].lower()
        origin = headers.get("origin")
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        follows_link = (
            request.method == "GET"
            and headers.get("sec-fetch-dest") == "document"
            and not request.scope["path"].startswith(_FOR_PROGRAMS)
        )
        elsewhere = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if foreign or (elsewhere and not follows_link):
            raise Refusal(403, "This request comes from another site.", "Open the dashboard itself.")

    def _knows(self, request: Request) -> bool:
        if self._token is None:
            return True
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return same(given.strip(), self._token)
        return same(request.cookies.get(cookie_name(request), ""), cookie_value(self._token))


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


async def _limited(request: Request) -> Receive:
    """Read the body, counting as it comes, since a chunked one does not state its length."""
    path = request.scope["path"]
    most = 4000 if path in _OPEN else MAX_ATTACHMENT_BYTES if path.endswith("/sheet") else MAX_TOML_BYTES
    too_large = Refusal(
        413, f"This is over the limit of {most / 1e6:g} MB.", "Check that it is the right file."
    )
    stated = request.headers.get("content-length", "")
    if stated.isdecimal() and int(stated) > most:
        raise too_large
    body, more = bytearray(), True
    while more:
        message = await request.receive()
        if message["type"] != "http.request":
            raise Refusal(400, "The request was cut short.", "Send it again.")
        body += message.get("body", b"")
        more = message.get("more_body", False)
        if len(body) > most:
            raise too_large
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def receive() -> Message:
        return unread.pop() if unread else await request.receive()

    return receive
