"""One download, with time-outs, a few retries and a limit on its size."""

import json
import time
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests

from krimi_engine.core.errors import InputError
from krimi_engine.core.limits import MAX_FILE_MB
from krimi_engine.core.messages import Message
from krimi_engine.core.progress import Progress, silent
from krimi_engine.core.version import __version__
from krimi_engine.io.files import MB

ATTEMPTS = 3
PAUSE_SECONDS = 1.0
SILENCE_SECONDS = 30.0
TOTAL_SECONDS = 900.0
_LONGEST_PAUSE_SECONDS = 120.0
_MAX_REDIRECTS = 8
_MAX_DESCRIPTION_BYTES = 10 * MB
_WORTH_RETRYING = (408, 429, 500, 502, 503, 504)


class Absent(InputError):
    """The service answers that it has no such thing."""


class Forbidden(InputError):
    """The service does not hand this out."""


def download(address: str, progress: Progress = silent, max_bytes: int = MAX_FILE_MB * MB) -> bytes:
    """Proxies and certificates are those of the environment, such as HTTPS_PROXY."""
    asked_pause = 0.0
    for attempt in range(ATTEMPTS):
        time.sleep(max(PAUSE_SECONDS * (2**attempt - 1), asked_pause))
        try:
            with _follow(address) as reply:
                if reply.status_code == 200:
                    return _content(reply, progress, max_bytes)
                cause = Message("it answers with the status {status}", status=str(reply.status_code))
                if reply.status_code == 404:
                    raise Absent(_failure(address, cause))
                if reply.status_code == 403:
                    raise Forbidden(_failure(address, cause))
                if reply.status_code not in _WORTH_RETRYING:
                    break
                if (asked_pause := _retry_after(reply)) > _LONGEST_PAUSE_SECONDS:
                    cause = Message("it asks to wait for {minutes:,.0f} minutes", minutes=asked_pause / 60)
                    break
        except requests.RequestException as error:
            cause = _cause(error)
    raise InputError(_failure(address, cause))


def _retry_after(reply: requests.Response) -> float:
    """In seconds. The header gives either those or a date."""
    stated = reply.headers.get("retry-after", "0").strip()
    try:
        return (
            float(stated) if stated.isdecimal() else parsedate_to_datetime(stated).timestamp() - time.time()
        )
    except ValueError:
        return 0.0


def download_json(address: str) -> Any:
    try:
        return json.loads(download(address, max_bytes=_MAX_DESCRIPTION_BYTES))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
        raise unexpected_reply(address) from None


def unexpected_reply(address: str) -> InputError:
    return InputError(
        _failure(address, Message("its reply is not what was asked for, perhaps an error or login page"))
    )


def _follow(address: str) -> requests.Response:
    """Redirects are followed here, so that none leaves encryption and no body is read unchecked."""
    schemes = {"https", urlsplit(address).scheme} & {"https", "http"}
    for _ in range(_MAX_REDIRECTS):
        if urlsplit(address).scheme not in schemes:
            raise InputError(_failure(address, Message("the address is not encrypted")))
        headers = {"User-Agent": f"KriMI/{__version__}"}
        reply = requests.get(
            address,
            headers=headers,
            stream=True,
            timeout=SILENCE_SECONDS,
            allow_redirects=False,
            hooks={"response": _drop_redirect_body},
        )
        if not reply.is_redirect:
            return reply
        address = urljoin(address, reply.headers["location"])
    raise InputError(_failure(address, Message("it redirects without end")))


def _drop_redirect_body(reply: requests.Response, **_: object) -> None:
    if reply.is_redirect:
        reply.close()


def _content(reply: requests.Response, progress: Progress, max_bytes: int) -> bytes:
    stated = reply.headers.get("content-length", "")
    size, deadline, content = (
        int(stated) if stated.isdecimal() else 0,
        time.monotonic() + TOTAL_SECONDS,
        bytearray(),
    )
    for chunk in reply.iter_content(1 << 14):
        content += chunk
        if max(size, len(content)) > max_bytes:
            raise InputError(
                _failure(reply.url, Message("the file is larger than {size:,g} MB", size=max_bytes / MB))
            )
        if time.monotonic() > deadline:
            raise InputError(_failure(reply.url, Message("it takes too long")))
        progress(min(len(content) / (size or max_bytes), 1.0))
    return bytes(content)


def _cause(error: requests.RequestException) -> Message:
    """In words of our own, as the library's can hold a proxy's password or a signed address."""
    errors = requests.exceptions
    causes = {
        errors.ProxyError: Message("the proxy does not let it through"),
        errors.SSLError: Message("its certificate is not trusted; REQUESTS_CA_BUNDLE can name your office's"),
        errors.Timeout: Message("it does not answer in time"),
        errors.ChunkedEncodingError: Message("its reply was cut off"),
    }
    return next(
        (cause for kind, cause in causes.items() if isinstance(error, kind)),
        Message("there is no connection"),
    )


def _failure(address: str, cause: Message) -> Message:
    return Message(
        "The download from {host} failed: {cause}. Nothing was written. Check the network and "
        "HTTPS_PROXY, or try again later.",
        host=urlsplit(address).hostname or address,
        cause=cause,
    )
