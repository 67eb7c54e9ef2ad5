"""One request to a server with OpenAI's routes, such as `/embeddings`, repeated until it is
answered."""

import ipaddress
import json
import os
import re
import sys
from contextlib import suppress
from functools import lru_cache
from operator import itemgetter
from time import monotonic, sleep
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import numpy as np
import urllib3

from wfr_graph.values import limits, patience
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import EndpointError, InputError, brief
from wfr_graph.values.progress import stage

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 20
_FEW_TRIES = 4
"""The tries that a server gets if it has never answered, or gives an error that we do not know."""
_QUOTA_SECONDS = 60
"""Quotas are renewed each minute, so a request that is refused for longer exceeds a whole one."""
_LEFT_ALONE = 2
"""Seconds for which requests fail at once after one has given up, so that a queue empties."""
_SLOWEST = 1000
"""The bytes a second that even a slow server reads."""
_RETRY_AFTER = urllib3.Retry(retry_after_max=sys.maxsize)
_BUSY = (408, 429, 502, 503, 504, 529)
_ABOUT_SIZE = re.compile(r"too (long|large|many)|(context|input|batch) (length|size)|tokens", re.I)


class RefusedTextsError(EndpointError):
    """The server will not take these texts, though it might take fewer, shorter or other ones."""

    def __init__(self, message: str, too_large: bool = False) -> None:
        super().__init__(message)
        self.too_large = too_large


def address_of(endpoint: object) -> str:
    """Returns the form to store and show. It lacks the query, where a secret may be."""
    try:
        parts = urlsplit(endpoint.strip() if isinstance(endpoint, str) else "")
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError("An endpoint is an address such as http://localhost:11434/v1.")
    if "@" in parts.netloc:
        raise InputError("Leave the password out of the endpoint. A key goes in WFR_ENDPOINT_KEY.")
    return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/').removesuffix('/embeddings')}"


def _pool(address: str) -> urllib3.PoolManager:
    parts = urlsplit(address)
    try:
        here = ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        here = parts.hostname == "localhost"
    if here or proxy_bypass(parts.netloc) or not (proxy := getproxies().get(parts.scheme)):
        return urllib3.PoolManager()
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    try:
        login = urllib3.util.parse_url(proxy).auth
        headers = urllib3.make_headers(proxy_basic_auth=login and unquote(login))
        return urllib3.ProxyManager(proxy, proxy_headers=headers)
    except ValueError:  # Its message may quote the proxy's password.
        raise EndpointError(f"{parts.scheme}_proxy must name an HTTP or HTTPS proxy.") from None


class Server:
    """Only a `trusted` one, whose address the user has given to this process, gets the key."""

    def __init__(self, endpoint: str, trusted: bool) -> None:
        self.address, self._trusted = address_of(endpoint), trusted
        query = urlsplit(endpoint.strip()).query
        self._query = f"?{query}" if query else ""
        self._secrets = [part.partition("=")[2] for part in query.split("&")]
        self._pool, self._has_answered = _pool(self.address), False
        self._outage = 0.0, ""
        """Until when requests fail at once, and why."""
        self.reads: dict[tuple[str, str], dict[str, Any]] = {}
        """How much each model, with a prefix, has been found to read whole, as `TextOptions`."""

    def embed(self, model: str, texts: list[str]) -> tuple[Floats, int]:
        """Returns the vectors, and how many tokens the server says it has read, or else 0."""
        answer = self.ask("embeddings", {"model": model, "input": texts}, len(texts) > 1)
        try:
            found = json.loads(answer)
            # Gemini leaves out an index of 0.
            rows = sorted(({"index": 0} | row for row in found["data"]), key=itemgetter("index"))
            with np.errstate(over="ignore"):
                vectors = np.array([row["embedding"] for row in rows], dtype=np.float32)
        except (ValueError, TypeError, LookupError, RecursionError):
            start = self._redacted(answer[:10_000].decode(errors="replace"))
            raise self.error(f"gave no list of embeddings, each with its index: {start}") from None
        if [row["index"] for row in rows] != list(range(len(texts))):
            raise self.error(
                f"gave {len(rows)} answers, not one with its index for each of {len(texts)}"
            )
        if vectors.ndim != 2 or not vectors.size or not np.isfinite(vectors).all():
            raise self.error("gave embeddings that are not lists of finite numbers")
        tokens = usage.get("prompt_tokens") if isinstance(usage := found.get("usage"), dict) else 0
        return vectors, tokens if isinstance(tokens, int) else 0

    def ask(self, route: str, request: object, divisible: bool = False) -> bytes:
        """Posts JSON, and returns the answer. A `divisible` request over a quota is refused.

        `urllib3.Retry` cannot do the repeating: an answer's body decides whether to try again,
        and it would log the address with its query, where a secret may be.
        """
        body, began, most = json.dumps(request).encode(), monotonic(), patience.seconds.get()
        if began < self._outage[0]:
            raise self.error(self._outage[1])
        waited, tries = 0.0, 0
        while True:
            tries, status, retry_after, start = tries + 1, 0, 0.0, monotonic()
            try:
                status, answer, retry_after = self._post(route, body, most)
            except urllib3.exceptions.HTTPError as error:
                problem = f"cannot be reached ({self._redacted(error.__cause__ or error)})"
                temporary = self._has_answered
            else:
                self._has_answered = True
                if status == 200:
                    return answer
                problem, temporary = self._passing_problem(status, answer), status in _BUSY
            over_quota = status == 429 and (waited >= _QUOTA_SECONDS or retry_after > most)
            if (over_quota and divisible) or (status == 500 and tries > 1):
                raise RefusedTextsError(str(self.error(problem)), over_quota)
            pause = max(retry_after, min(_FIRST_PAUSE * 2 ** (tries - 1), _LONGEST_PAUSE))
            waited += monotonic() - start + pause
            if waited > most or (tries >= _FEW_TRIES and not temporary):
                problem += f", and asks for a pause of {retry_after:,.0f} s" if retry_after else ""
                if monotonic() - began > 1:
                    self._outage = monotonic() + _LEFT_ALONE, problem
                raise self.error(problem)
            stage("Waiting for the endpoint")
            sleep(pause)

    def error(self, problem: str, advice: str = "") -> EndpointError:
        return EndpointError(f"The endpoint {self.address} {problem}.", advice)

    def _key(self) -> str:
        key = os.environ.get("WFR_ENDPOINT_KEY", "").strip() if self._trusted else ""
        if not (key.isascii() and key.isprintable()):
            raise EndpointError("WFR_ENDPOINT_KEY holds a character that no key has.")
        return key

    def _post(self, route: str, body: bytes, seconds: float) -> tuple[int, bytes, float]:
        """Returns the status, the answer, and the pause that the server asks for."""
        login = {"Authorization": f"Bearer {key}"} if (key := self._key()) else {}
        # A redirect is not followed: it would take the key and the texts to another address.
        with self._pool.request(
            "POST",
            f"{self.address}/{route}{self._query}",
            body=body,
            headers={"Content-Type": "application/json"} | login,
            timeout=urllib3.Timeout(connect=10, read=max(10, seconds) + len(body) / _SLOWEST),
            retries=False,
            redirect=False,
            preload_content=False,
        ) as response:
            answer = bytearray()
            while part := response.read(1 << 20):
                answer += part
                if len(answer) > limits.JSON_OBJECT_BYTES:
                    raise self.error(f"gave more than {limits.JSON_OBJECT_BYTES:,} bytes")
        pause = None
        with suppress(urllib3.exceptions.InvalidHeader):
            pause = _RETRY_AFTER.get_retry_after(response)
        return response.status, bytes(answer), pause or 0

    def _redacted(self, said: object) -> str:
        text = " ".join(str(said).split())
        for secret in filter(None, (self._key(), *self._secrets)):
            text = text.replace(secret, "…")
        return brief(text, 300)

    def _passing_problem(self, status: int, answer: bytes) -> str:
        """Describes an error that another try may mend, and raises any other."""
        if status in (401, 403):
            # The answer is not shown, since it may quote part of the key.
            problem = f"wants a key, or refuses this one ({status})"
            if self._trusted:
                raise self.error(f"{problem}. Put the right one in WFR_ENDPOINT_KEY")
            raise self.error(
                f"{problem}. The key is never sent to an address that only the database has given",
                "Confirm the address with `endpoint=` or WFR_ENDPOINT.",
            )
        said = answer[:10_000].decode(errors="replace")
        problem = f"answered {status}: {self._redacted(said)}"
        too_large = status == 413 or bool(_ABOUT_SIZE.search(said))
        # OpenAI says this of a request that exceeds a whole minute's allowance.
        over_allowance = status == 429 and "request too large" in said.lower()
        if status in (400, 413, 422) or (status == 500 and too_large) or over_allowance:
            raise RefusedTextsError(str(self.error(problem)), too_large)
        if 300 <= status < 400:
            raise self.error(f"has moved ({status}). Give its present address")
        if status in (404, 405):
            raise self.error(f"{problem}. Check the model, and the address: most end in /v1")
        if (status < 500 and status not in _BUSY) or "insufficient_quota" in said:
            raise self.error(problem)
        return problem


server_at = lru_cache(maxsize=16)(Server)
"""Calls share a server's connections, and the knowledge that it has answered before."""
