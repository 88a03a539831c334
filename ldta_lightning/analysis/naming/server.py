"""A language model behind an OpenAI-compatible server, as a function from a prompt to its reply."""

import json
import os
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from http.client import HTTPException
from typing import Any, cast
from urllib import request
from urllib.error import HTTPError
from urllib.parse import urlsplit

from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.terminal import printable
from ldta_lightning.common.urls import without_secrets

LanguageModel = Callable[[str], str]
_LOOPBACK = "localhost", "127.0.0.1", "::1"
DEFAULT_TIMEOUT = 60.0
_ATTEMPTS = 3
_LONGEST_PAUSE = 30
_LONGEST_REPLY = 2**20
_LONGEST_MESSAGE = 300
_KEYS = ("LDTA_LLM_KEY", "OPENAI_API_KEY")


class _NoRedirects(request.HTTPRedirectHandler):
    """A redirect would take the documents and the key to an address that the user did not name."""

    def redirect_request(self, *_: Any) -> None:
        return None


@dataclass(frozen=True)
class Server:
    """The key is read from the environment for each request, and is never kept."""

    url: str
    model: str
    timeout: float = DEFAULT_TIMEOUT

    def __post_init__(self) -> None:
        check_number("the timeout of llm", self.timeout, 0.01, 3600)
        if not isinstance(self.url, str) or not re.match(r"https?://[^\s/?#]", self.url):
            raise LDTAError("the URL of llm must begin with http:// or https://, as in http://localhost:11434/v1.")
        if re.match(r"https?://[^/]*@", self.url):
            raise LDTAError("the URL of llm has a password in it. Put the key in the variable LDTA_LLM_KEY instead.")
        if not isinstance(self.model, str) or not self.model:
            raise LDTAError("llm needs the name of a model beside its URL: llm=(URL, MODEL), or --llm_model.")

    def __call__(self, prompt: str) -> str:
        """A rate limit or a fault of the server is tried again, after the pause that it asks for."""
        for attempt in range(_ATTEMPTS - 1):
            try:
                return self._reply(prompt)
            except HTTPError as error:
                if error.code != 429 and error.code < 500:
                    raise
                asked = error.headers.get("Retry-After", "")
                time.sleep(
                    min(_LONGEST_PAUSE, float(asked) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked) else 0.5 * 4**attempt)
                )
        return self._reply(prompt)

    def _reply(self, prompt: str) -> str:
        parts = urlsplit(self.url)
        path = parts.path.rstrip("/").removesuffix("/chat/completions") or "/v1"
        headers = {"Content-Type": "application/json", "User-Agent": "ldta-lightning"}
        # OpenAI's key is not offered to other companies' servers.
        usual = None
        if parts.hostname in ("api.openai.com", *_LOOPBACK):
            usual = os.environ.get("OPENAI_API_KEY")
        key = os.environ.get("LDTA_LLM_KEY") or usual
        if key:
            headers["Authorization"] = f"Bearer {key.strip()}"
        body = json.dumps({"model": self.model, "messages": [{"role": "user", "content": prompt}]}).encode()
        opener = request.build_opener(_NoRedirects, request.ProxyHandler({} if parts.hostname in _LOOPBACK else None))
        asking = request.Request(parts._replace(path=f"{path}/chat/completions").geturl(), body, headers)
        deadline = time.monotonic() + self.timeout
        content = b""
        with opener.open(asking, timeout=self.timeout) as response:
            while part := response.read1(2**16):
                content += part
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(content) > _LONGEST_REPLY:
                    raise HTTPException
        return json.loads(content)["choices"][0]["message"]["content"]  # type: ignore[no-any-return]


def language_model(llm: object) -> LanguageModel | None:
    """Check the argument ``llm``."""
    if llm is None or callable(llm):
        return llm
    if isinstance(llm, Mapping) and set(llm) <= {"url", "model", "timeout"}:
        return Server(**{"url": "", "model": "", **llm})
    parts = llm.split() if isinstance(llm, str) else llm
    if isinstance(parts, list | tuple) and len(parts) in (1, 2):
        return Server(parts[0], parts[1] if parts[1:] else "")
    raise LDTAError(
        "llm must be a function from a prompt to text, or (URL, MODEL), or a dict of url, model and timeout."
    )


def server_of(url: str | None, model: str | None, timeout: float) -> Server | None:
    """Check the flags ``--llm``, ``--llm_model`` and ``--llm_timeout``."""
    if not url:
        if model:
            raise LDTAError("--llm_model needs --llm, the URL of its server.")
        return None
    return replace(cast(Server, language_model((url, model) if model else url)), timeout=timeout)


def check_server(llm: LanguageModel | None) -> None:
    """Find out, before the work is done, if a server does not answer. No document is sent."""
    if not isinstance(llm, Server):
        return
    try:
        llm("Reply with the word OK.")
    except (OSError, HTTPException, ValueError, LookupError, TypeError) as error:
        raise LDTAError(
            f"the language model {llm.model!r} at {without_secrets(llm.url)} cannot be used: {cause_of(error)}. Check "
            "llm, llm_model and llm_timeout, or leave them out for names from the documents' own words."
        ) from None


def _message_of(error: HTTPError) -> str:
    """Return what a server says of its error, without any key."""
    try:
        message = json.loads(error.read(_LONGEST_REPLY))
    except (OSError, HTTPException, ValueError, RecursionError):
        return ""
    for name in ("error", "detail", "message"):
        if isinstance(message, dict):
            message = message.get(name, message)
    if not isinstance(message, str):
        return ""
    for key in filter(None, (os.environ.get(name, "").strip() for name in _KEYS)):
        message = message.replace(key, "***")
    return printable(" ".join(message.split()))[:_LONGEST_MESSAGE].rstrip(".")


def cause_of(error: Exception) -> str:
    """Say why a request failed. A Python error's own text is left out, since it may quote the key."""
    if isinstance(error, HTTPError):
        message = _message_of(error)
        return f"the server answered with status {error.code}" + (f" ({message})" if message else "")
    if isinstance(getattr(error, "reason", error), TimeoutError):
        return "it timed out"
    if isinstance(error, OSError):
        return "the server could not be reached"
    return f"it failed with {type(error).__name__}"
