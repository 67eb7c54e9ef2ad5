"""Who may do what: the service's two own tokens, and signed ones for a single collection."""

import hmac
import math
import time
from dataclasses import dataclass
from hashlib import sha256

from wfr_graph.values.errors import InputError, require

_ALGORITHM = "HS256"
_LEEWAY = 60
"""Seconds by which the clock of an application that signs tokens may be ahead of ours."""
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
    if len(secret) < STRONG:
        raise InputError(
            f"WFR_TOKEN must have {STRONG} characters or more to sign tokens, since their holders "
            "could guess a shorter one."
        )
    jwt = require("jwt", "Signing a token", "pyjwt")
    claims = {"sub": collection, "scope": "read" if read_only else "write"}
    ending = {} if seconds is None else {"exp": int(time.time()) + int(seconds)}
    return str(jwt.encode(claims | ending, secret, _ALGORITHM))


def _matches(given: str, token: str | None) -> bool:
    """Comparing digests hides the token's length as well."""
    digests = (sha256(text.encode(errors="replace")).digest() for text in (given, token or ""))
    return hmac.compare_digest(next(digests), next(digests)) and bool(token)


def rights_of(given: str, token: str | None, read_token: str | None) -> Rights | str:
    """Returns the reason instead, if the token is refused."""
    writes, reads = _matches(given, token), _matches(given, read_token)
    if writes or reads:
        return Rights(writes)
    if not token or given.count(".") != 2:
        return "The token is wrong."
    if len(token) < STRONG:
        return f"Signed tokens need a WFR_TOKEN of {STRONG} characters or more."
    import jwt

    try:
        claims = jwt.decode(
            given, token, [_ALGORITHM], {"require": ["sub", "scope"]}, leeway=_LEEWAY
        )
    except jwt.InvalidAudienceError:
        return "The token has the claim aud, and so is meant for another service."
    except jwt.PyJWTError as error:
        return f"The token is refused: {error}."
    if float(claims.get("exp", math.inf)) <= time.time():
        return "The token is refused: Signature has expired."
    return Rights(claims["scope"] == "write", claims["sub"])
