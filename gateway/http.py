"""The plain HTTP routes beside the websocket."""

from http import HTTPStatus

from websockets.datastructures import Headers
from websockets.http11 import Request, Response


def response(
    status: HTTPStatus, body: bytes, content_type: str = "text/plain", length: int = 0
) -> Response:
    """`length` is that of a body that is sent separately."""
    headers = {
        "Content-Type": content_type,
        "Content-Length": str(length or len(body)),
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
        "Connection": "close",
    }
    return Response(status, status.phrase, Headers(headers), body)


def is_foreign(request: Request, allowed_origins: tuple[str, ...]) -> bool:
    """Whether a browser sent this for another site's page. Other programs send no Origin."""
    hosts = request.headers.get_all("Host")
    own = [f"{scheme}://{host}" for host in hosts for scheme in ("http", "https")]
    known = {origin.lower() for origin in (*own, *allowed_origins)}
    return any(origin.lower() not in known for origin in request.headers.get_all("Origin"))
