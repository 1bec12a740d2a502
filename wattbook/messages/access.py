"""Participants and the tokens that people log in with."""

from msgspec import Struct

from wattbook.messages.base import (
    TRADERS,
    MarketRoles,
    Name,
    Page,
    Paged,
    Reply,
    Request,
    Role,
)


class AddParticipant(Request):
    """Register a participant, who may trade at once, and issue its first token."""

    participant: Name
    eic: Name | None = None
    market_roles: MarketRoles = ("trader",)


class SetMarketRoles(Request):
    """Say what a participant is licensed as."""

    participant: Name
    market_roles: MarketRoles


class ParticipantAdded(Reply):
    """The new participant's token. It is shown this once: only its hash is stored."""

    participant: str
    token_id: int
    token: str


class IssueToken(Request):
    """Issue a token. A trader's or an observer's belongs to a participant; the others do not."""

    role: Role = "trader"
    participant: Name | None = None
    person: Name | None = None


class TokenIssued(Reply):
    """The new token. It is shown this once: only its hash is stored."""

    token_id: int
    token: str


class RevokeToken(Request):
    """Revoke a token and close its sessions."""

    token_id: int


class ListTokens(Paged):
    """List every token ever issued, without its secret."""


class TokenInfo(Struct):
    token_id: int
    role: Role
    participant: str | None
    person: str | None
    revoked: bool


class Tokens(Page):
    """Every token ever issued."""

    tokens: list[TokenInfo]


class ListParticipants(Paged):
    """List the participants."""


class ParticipantInfo(Struct):
    participant: str
    eic: str | None
    market_roles: MarketRoles
    identification_code: str | None
    balance_responsible: str


class Participants(Page):
    """The participants, in the order they joined."""

    participants: list[ParticipantInfo]


class Authorise(Request):
    """Let another participant's person trade for you (Trading Rules 3.5.3).

    `person` is the name on that person's tokens; with none, every trader of theirs may.
    They log in with `on_behalf_of`.
    """

    roles = TRADERS
    participant: Name
    person: Name | None = None


class RevokeAuthorisation(Request):
    """End an authorisation, and close the sessions that rest on it."""

    roles = TRADERS
    participant: Name
    person: Name | None = None


class ListAuthorisations(Paged):
    """List whom you have authorised."""

    roles = TRADERS


class Authorisation(Struct):
    participant: str
    person: str | None


class Authorisations(Page):
    """Who may trade for you."""

    authorisations: list[Authorisation]
