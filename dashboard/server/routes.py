"""What the browser fetches once and keeps: the assets, and data such as a map's shapes."""

import gzip
import hashlib
import json
import re
import secrets
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache

import streamlit as st
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from krimi_engine.core.resources import ASSETS
from krimi_engine.core.version import __version__
from krimi_engine.reporting.deck import BUNDLE, BUNDLE_VERSION

from .cache import BoundedCache, Owner

_published = BoundedCache(max_bytes=200_000_000, max_entries=2000)
# Makes addresses unguessable, so that one visitor's upload is closed to the others.
_SECRET = secrets.token_bytes(32)
_KEPT_FOR_A_DAY = {"Cache-Control": "private, max-age=86400, immutable"}


@dataclass(frozen=True)
class _Picture:
    draw: Callable[[int | None], bytes]


def asset_url(name: str) -> str:
    return f"./krimi/assets/{name}?{__version__}"


def publish(key: Hashable, content: Callable[[], object]) -> str:
    """The address of `content()` as JSON, unless it is text already. `key` changes whenever it does."""
    token = _token(key)
    _published.get(token, lambda: _packed(content))
    return f"./krimi/data/{token}.json"


def publish_later(key: Hashable, content: Callable[[], object]) -> str:
    """As `publish`, for content that is seldom fetched, and so is made only then."""
    token = _token(key)
    _published.get(token, lambda: content)
    return f"./krimi/data/{token}.json"


def publish_picture(key: Hashable, draw: Callable[[int | None], bytes]) -> str:
    """The address of a PNG that is drawn when it is fetched, for the `pixels` that the query may name."""
    token = _token(("picture", key))
    _published.get(token, lambda: _Picture(draw))
    return f"./krimi/pictures/{token}.png"


def forget_published(leaving: Owner) -> None:
    _published.forget(leaving)


def _token(key: Hashable) -> str:
    return hashlib.blake2b(repr(key).encode(), key=_SECRET, digest_size=16).hexdigest()


def _packed(content: Callable[[], object]) -> bytes:
    value = content()
    return gzip.compress((value if isinstance(value, str) else compact_json(value)).encode(), compresslevel=3)


def compact_json(content: object) -> str:
    return json.dumps(content, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def _data(request: Request) -> Response:
    packed = _published.look(request.path_params["token"])
    if packed is None or isinstance(packed, _Picture):
        return Response(status_code=404)
    headers = {"Content-Encoding": "gzip", **_KEPT_FOR_A_DAY}
    return Response(
        _packed(packed) if callable(packed) else packed, media_type="application/json", headers=headers
    )


def _picture(request: Request) -> Response:
    found, pixels = _published.look(request.path_params["token"]), request.query_params.get("pixels", "")
    if not isinstance(found, _Picture):
        return Response(status_code=404)
    size = min(max(int(pixels), 150), 1000) if re.fullmatch("[0-9]{1,5}", pixels) else None
    return Response(found.draw(size), media_type="image/png", headers=_KEPT_FOR_A_DAY)


def deck_url() -> str:
    return f"./krimi/deck.js?{BUNDLE_VERSION}"


@cache
def _packed_bundle() -> bytes:
    return gzip.compress(BUNDLE.read_bytes(), compresslevel=3)


def _deck(request: Request) -> Response:
    headers = {"Content-Encoding": "gzip", "Cache-Control": "public, max-age=31536000, immutable"}
    return Response(_packed_bundle(), media_type="text/javascript", headers=headers)


def base_path() -> str:
    return f"/{st.get_option('server.baseUrlPath').strip('/')}".rstrip("/")


def routes() -> list[BaseRoute]:
    base = base_path()
    return [
        Route(f"{base}/krimi/data/{{token}}.json", _data),
        Route(f"{base}/krimi/pictures/{{token}}.png", _picture),
        Route(f"{base}/krimi/deck.js", _deck),
        Mount(f"{base}/krimi/assets", StaticFiles(directory=ASSETS)),
    ]
