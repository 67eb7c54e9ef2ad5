"""Who may do what: the service's two own tokens, and signed ones for a single collection."""

import hmac
import time
import warnings
from dataclasses import dataclass
from hashlib import sha256

from wfr_graph.values.errors import require

_ALGORITHM = "HS256"
STRONG = 32
"""Characters. The holder of a signed token can try guesses at a shorter secret at leisure."""


@dataclass(frozen=True)
class Rights:
    may_write: bool
    collection: str | None = None
    """None stands for all of them."""

    def cover(self, name: str) -> bool:
        """A tenant's key may hold a colon, so a tenant has no tenants."""
        own = self.collection
        return own in (None, name) or (":" not in str(own) and name.startswith(f"{own}:"))


def sign(secret: str, collection: str, read_only: bool, seconds: float | None) -> str:
    jwt, now = require("jwt", "Signing a token", "pyjwt"), int(time.time())
    claims = {"sub": collection, "scope": "read" if read_only else "write"}
    ending = {} if seconds is None else {"exp": now + int(seconds)}
    with warnings.catch_warnings(action="ignore"):  # About a short secret, as the command says.
        return str(jwt.encode(claims | ending, secret, _ALGORITHM))


def _matches(given: str, token: str | None) -> bool:
    """Comparing digests hides the token's length as well."""
    digests = (sha256(text.encode(errors="replace")).digest() for text in (given, token or ""))
    return hmac.compare_digest(next(digests), next(digests)) and bool(token)


def rights_of(given: str, token: str | None, read_token: str | None) -> Rights | None:
    """Returns None for a token that is wrong or has expired."""
    writes, reads = _matches(given, token), _matches(given, read_token)
    if writes or reads:
        return Rights(writes)
    if not token:
        return None
    jwt = require("jwt", "The service", "pyjwt")
    try:
        with warnings.catch_warnings(action="ignore"):
            claims = jwt.decode(given, token, [_ALGORITHM], {"require": ["sub", "scope"]})
    except jwt.PyJWTError:
        return None
    return Rights(claims["scope"] == "write", claims["sub"])
