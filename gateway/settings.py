"""How one server is run. None of this changes what the exchange decides."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from persistence.journal import LEASE_SECONDS
from wattbook.errors import InputError
from wattbook.rulebook import Rulebook

if TYPE_CHECKING:
    from persistence.store import Store

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8765
TOKEN_FILE, URL_FILE = "operator.token", "server.url"
_MOST_KEPT_CONNECTIONS = 16


@dataclass(frozen=True)
class Guards:
    """Bounds on what one client can make the server do. docs/server.md explains each."""

    frame_bytes: int = 1 << 20
    frame_messages: int = 10_000
    nesting: int = 16
    rate: int = 100_000
    burst: int = 500_000
    rate_before_login: int = 100
    connections: int = 2_000
    login_seconds: float = 10
    failed_logins: int = 5
    silence_seconds: float = 60
    conflate_bytes: int = 1 << 20
    unsent_bytes: int = 64 << 20
    stall_seconds: float = 30
    linger_seconds: float = 60
    allowed_origins: tuple[str, ...] = ()
    connections_each: int = 128
    connections_before_login: int = 100
    message_periods: int = 50_000

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, tuple) and not 0 < value < 2**31:
                raise InputError(f"the guard {name} must be above 0 and below {2**31:,}: {value}")
        for origin in self.allowed_origins:
            if not re.fullmatch(r"[A-Za-z][\w+.-]*://[^/\s*]+", origin):
                raise InputError(f"an origin is written as https://host[:port], not {origin!r}")

    @property
    def participants_connections(self) -> int:
        """The others are kept for the operator and the TSO."""
        kept = min(max(self.connections // 10, 2), _MOST_KEPT_CONNECTIONS)
        return max(self.connections - kept, 1)

    @property
    def sockets(self) -> int:
        """Beside the websockets there is room to answer plain HTTP, if only with a refusal."""
        return 2 * self.connections + 64


@dataclass(frozen=True)
class Settings:
    data: Path
    rules: Rulebook | None = None  # None keeps the log's rulebook; a new log takes the default
    host: str = DEFAULT_HOST
    port: int = DEFAULT_PORT
    clock: datetime | None = None
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    snapshot_events: int = 5_000_000
    new_operator_token: bool = False
    outbox: Path | None = None  # by default `outbox` in the data folder
    signing_certificate: Path | None = None
    signing_key: Path | None = None
    smtp_url: str | None = None
    mail_from: str | None = None
    guards: Guards = field(default_factory=Guards)
    journal_url: str | None = field(default=None, repr=False)  # by default the log is in `data`
    standby: bool = False
    lease_seconds: float = LEASE_SECONDS
    hold: bool = False  # start with the market halted

    def __post_init__(self) -> None:
        if not 0.1 <= self.lease_seconds <= 3600:
            raise InputError(f"--lease-seconds is from 0.1 to 3,600, not {self.lease_seconds:g}")

    @property
    def store(self) -> "Store":
        from persistence.store import Store

        return Store(self.data, self.journal_url)
