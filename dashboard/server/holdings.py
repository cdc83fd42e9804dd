"""What each browser has brought: in memory only, under a secret that its cookie holds, for a limited time."""

import re
import secrets
import time
from dataclasses import dataclass, field, replace
from threading import RLock
from typing import Any

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.types import Message as Event

from krimi_engine.core.errors import InputError
from krimi_engine.core.messages import Message
from krimi_engine.io.files import MB, Upload
from krimi_engine.study.inputs import Additions
from krimi_engine.survey.model import Survey

from . import jobs, setup
from .cache import Owner, owner, shared, size_of
from .routes import base_path, forget_published

_EARLIER_SURVEYS = 3
COOKIE = "krimi-visitor"
_SECRET_FORM = re.compile(r"[\w-]{43}")


@dataclass(eq=False)
class Holdings:
    survey: Survey | None = None
    # Every set of additions that a link may name.
    additions: dict[str, Additions] = field(default_factory=dict)
    # By a survey's name: the link's parameters for what was last decided about it.
    decided: dict[str, dict[str, str | None]] = field(default_factory=dict)
    files: dict[str, Upload] = field(default_factory=dict)
    # The answers about how to read the files.
    choices: dict[str, Any] = field(default_factory=dict)
    # The surveys that later ones have replaced, for undoing that.
    earlier: tuple[Survey, ...] = ()
    # What the upload page last made of the files.
    reading: Any = None
    owner: Owner = field(default_factory=Owner)
    bytes: int = 0
    used_at: float = 0.0

    @property
    def is_empty(self) -> bool:
        return not (self.survey or self.files or self.additions or self.earlier)


_by_secret: dict[str, Holdings] = {}
_lock = RLock()


def is_secret(text: object) -> bool:
    return isinstance(text, str) and bool(_SECRET_FORM.fullmatch(text))


def holdings_of(secret: str) -> Holdings:
    """Empty, and not kept, for a browser that has brought nothing.

    All that this thread caches from here on counts as that browser's.
    """
    forget_expired()
    with _lock:
        held = _by_secret.get(secret, Holdings())
        held.used_at = time.monotonic()
        owner.set(held.owner if secret in _by_secret else None)
        return held


def keep(secret: str, **changes: Any) -> None:
    """Change a browser's holdings, unless the server would then hold more than it may."""
    with _lock:
        before = holdings_of(secret)
        held = replace(before, **changes)
        if before.survey and before.survey is not held.survey:
            held.earlier = (*(one for one in before.earlier if one is not held.survey), before.survey)[
                -_EARLIER_SURVEYS:
            ]
        held.bytes = size_of(
            (held.survey, held.earlier, held.additions, [file.data for file in held.files.values()])
        )
        others = [other.bytes for name, other in _by_secret.items() if name != secret]
        limits = setup.settings
        if sum(others) + held.bytes > limits.upload_memory_mb * MB or len(others) >= limits.max_visitors:
            raise InputError(
                Message(
                    "The server has no room for this: it holds at most {size:,} MB for {count:,} "
                    "visitors. Remove a file, try again later, or ask its operator for more.",
                    size=limits.upload_memory_mb,
                    count=limits.max_visitors,
                )
            )
        _by_secret[secret] = held
        owner.set(held.owner)
        if held.is_empty:
            forget(secret)


def forget(secret: str) -> None:
    """Also what has been computed from them, or published for that browser's pages."""
    with _lock:
        leaving = _by_secret.pop(secret, Holdings()).owner
    leaving.forgotten = True
    if owner.get() is leaving:
        owner.set(None)
    jobs.expect([])
    shared.forget(leaving)
    forget_published(leaving)
    jobs.ask_for_tidying()


def forget_expired() -> None:
    with _lock:
        oldest = time.monotonic() - 3600 * setup.settings.keep_hours
        for secret in [secret for secret, held in _by_secret.items() if held.used_at < oldest]:
            forget(secret)


class SecretCookie:
    """Gives a browser its secret with the first page. No script can read it, and no link holds it."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_cookie(event: Event) -> None:
            if event["type"] == "http.response.start":
                headers, request = MutableHeaders(scope=event), HTTPConnection(scope)
                is_page = "text/html" in request.headers.get("accept", "")
                if is_page and not is_secret(request.cookies.get(COOKIE)):
                    secure = (
                        "; Secure"
                        if request.headers.get("x-forwarded-proto", scope["scheme"]) == "https"
                        else ""
                    )
                    cookie = f"{COOKIE}={secrets.token_urlsafe(32)}; Path={base_path() or '/'}"
                    headers.append("set-cookie", f"{cookie}; HttpOnly; SameSite=Lax{secure}")
            await send(event)

        await self.app(scope, receive, with_cookie if scope["type"] == "http" else send)
