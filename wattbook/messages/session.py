"""Logging in, and learning about the market."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from wattbook.messages.base import EVERYONE, Name, Query, Reply, Request, Role, Time
from wattbook.rulebook import Rulebook

OnDisconnect: TypeAlias = Literal["keep", "cancel", "deactivate"]


class Login(Request):
    """Log in. With `resume_from`, the last `seq` seen, every later event is sent again.

    `replaces` names an earlier session of the same token. It is closed first, so that nothing
    still on its way through that connection can arrive after the missed events are counted.
    `on_disconnect` cancels or deactivates the orders of this session when it ends, for any cause.
    `on_behalf_of` names a participant that has authorised you.
    With `leader_only`, a standby refuses the login.
    """

    roles = EVERYONE
    token: Annotated[str, Meta(max_length=200)]
    resume_from: Annotated[int, Meta(ge=0)] | None = None
    replaces: Annotated[str, Meta(max_length=64)] | None = None
    on_disconnect: OnDisconnect = "keep"
    on_behalf_of: Name | None = None
    leader_only: bool = False


class LoggedIn(Reply):
    """The login succeeded. `last_seq` numbers the participant's latest event so far."""

    role: Role
    participant: str | None
    session: str
    last_seq: int
    time: Time
    is_standby: bool = False


class GetMarket(Query):
    """Ask for the market time and the rulebook in force."""

    roles = EVERYONE


class Market(Reply):
    """The market time and the rulebook in force.

    The first clients cannot read all of a rulebook. So `work_limits` holds the newer keys of its
    `limits`, and `outages` holds that table.
    """

    time: Time
    rules: Rulebook
    work_limits: dict[str, int] = {}
    outages: dict[str, int] = {}
