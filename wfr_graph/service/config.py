"""What the service was started with. Nothing in it can be changed by a request."""

import ipaddress
from dataclasses import dataclass, field
from typing import Any

from wfr_graph.values.errors import InputError

MEGABYTE = 1 << 20


@dataclass(frozen=True)
class Config:
    store: dict[str, Any] = field(repr=False)
    """The arguments of `FamilyStore`. Its collection is the one that the page opens."""
    host: str = "127.0.0.1"
    port: int = 8000
    token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)
    allowed_hosts: tuple[str, ...] = ()
    max_body: int = 16 * MEGABYTE
    max_upload: int = 100 * MEGABYTE
    queue: int = 10_000
    """The most records that may wait for a commit."""
    refresh: bool = True
    window: str | None = None
    model: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """For the fit that an empty collection starts with."""
    follow: dict[str, Any] | None = None
    """The arguments of `FamilyStore.follow`."""

    def __post_init__(self) -> None:
        if not (is_loopback(self.host) or self.has_tokens):
            raise InputError(
                f"Other machines could reach {self.host!r}, so the service needs a token there. "
                "Set WFR_TOKEN to a long random text, or listen on 127.0.0.1."
            )
        for token in filter(None, (self.token, self.read_token)):
            if not (token.isascii() and token.isprintable()) or " " in token:
                raise InputError("A token must be printable ASCII without spaces, to fit a header.")
        if self.token and self.token == self.read_token:
            raise InputError("WFR_READ_TOKEN must differ from WFR_TOKEN, or it could write too.")

    @property
    def collection(self) -> str:
        return str(self.store["collection"])

    @property
    def has_tokens(self) -> bool:
        return bool(self.token or self.read_token)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
