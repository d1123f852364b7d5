"""Who may use the UI: the user who started it, or whoever shows its token. It wraps every route."""

import hmac
import os
import re
import secrets
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug import Request, Response
from werkzeug.utils import redirect

from halfwidth.tracking.peer import peer_user

# Any port, for tunnels. A page that points its own name at this machine cannot send these.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\]|0\.0\.0\.0)(:\d+)?", re.IGNORECASE)
_PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")
_UNKNOWN = (
    "This MLflow is for the user who started `halfwidth ui`. If that is you, open the link with "
    "the token that it printed, or set MLFLOW_TRACKING_TOKEN to that token.\n"
)


class Guard:
    def __init__(self, application: WSGIApplication) -> None:
        self.token = secrets.token_hex(24)
        self._application = application

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        answer = self._intercept(Request(environ, populate_request=False, shallow=True))
        return (answer or self._application)(environ, start)

    def _intercept(self, request: Request) -> Response | None:
        """Our own answer; or None, to let the request through."""
        if _is_from_another_site(request):
            return Response("Requests from another site's page are refused.\n", 403)
        user = peer_user(request.environ["werkzeug.socket"])
        is_owner = user == os.geteuid() and _is_direct(request)
        # A browser sends its cookies to every port of a host, and so to other users' servers.
        # This one is of no use from another uid, and the owner's own browser gets none.
        name = f"halfwidth-{request.environ['SERVER_PORT']}"
        cookie = hmac.new(self.token.encode(), str(user).encode(), "sha256").hexdigest()
        if request.path == "/" and _same(request.args.get("token", ""), self.token):
            answer = redirect("./", 303)
            if not is_owner:
                answer.set_cookie(name, cookie, httponly=True, samesite="Lax")
            return answer
        scheme, _, shown = request.headers.get("Authorization", "").partition(" ")
        has_token = scheme.lower() == "bearer" and _same(shown, self.token)
        if is_owner or has_token or _same(request.cookies.get(name, ""), cookie):
            return None
        return Response(_UNKNOWN, 401, {"WWW-Authenticate": "Bearer"})


def _is_direct(request: Request) -> bool:
    """False if the process that connected may speak for someone else: a proxy, or a site."""
    host = request.headers.get("Host", "")
    return bool(_LOOPBACK.fullmatch(host)) and not any(h in request.headers for h in _PROXY_HEADERS)


def _is_from_another_site(request: Request) -> bool:
    """Another port counts: MLflow trusts all of localhost, where any user can serve a page."""
    headers = request.headers
    if site := headers.get("Sec-Fetch-Site"):
        opens_page = (request.method, request.path) == ("GET", "/")
        follows_link = opens_page and headers.get("Sec-Fetch-Dest") == "document"
        return site not in ("same-origin", "none") and not follows_link
    return "Origin" in headers and headers["Origin"].partition("://")[2] != headers.get("Host")


def _same(shown: str, secret: str) -> bool:
    return hmac.compare_digest(shown.encode(errors="replace"), secret.encode())
