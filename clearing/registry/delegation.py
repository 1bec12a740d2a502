"""One participant's authority for another's person to trade for it (Trading Rules 3.5.3)."""

from msgspec import Struct

from clearing.registry.access import Token
from risk.funds import Funds
from risk.standing import refusal_for
from wattbook.errors import InputError, RefusedError
from wattbook.log import Fact
from wattbook.messages import access as messages
from wattbook.paging import Rows, cursor_numbers
from wattbook.participants import Roster
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides

MAX_AUTHORITIES_EACH = 100


class Authority(Struct, frozen=True, array_like=True):
    agent: int
    person: str | None  # None for every trader of the agent


class AuthorityChanged(Fact):
    principal: int
    authority: Authority
    granted: bool
    time_ns: int


class DelegationState(Struct):
    granted: dict[int, dict[Authority, int]] = {}  # each with its number, which is its cursor
    last_numbers: dict[int, int] = {}


class Delegation(Segment[DelegationState]):
    def __init__(self, roster: Roster, funds: Funds) -> None:
        self.state = DelegationState()
        self._roster = roster
        self._funds = funds

    def _granted_by(self, principal: int | None) -> dict[Authority, int]:
        return {} if principal is None else self.state.granted.get(principal, {})

    def allows(self, token: Token, principal: int | None) -> bool:
        return principal == token.participant or any(
            token.role == "trader" and each.agent == token.participant
            for each in self._granted_by(principal)
            if each.person in (None, token.person)
        )

    def bar_on_agent(self, token: Token, principal: int | None) -> RefusedError | None:
        """Whoever may not trade for itself may not trade for another."""
        if token.participant is None or token.participant == principal:
            return None
        if (own := refusal_for(self._funds.bars(token.participant))) is None:
            return None
        return RefusedError(own.code, f"you cannot act for another: {own.message}", "3.5.3")

    def principal(self, token: Token, on_behalf_of: str | None) -> int | None:
        """Whom a login acts for."""
        if on_behalf_of is None:
            return token.participant
        principal = self._roster.number(on_behalf_of) if on_behalf_of in self._roster else None
        if principal is None or not self.allows(token, principal):
            raise RefusedError("forbidden", f"{on_behalf_of!r} has not authorised you", "3.5.3")
        if refusal := self.bar_on_agent(token, principal):
            raise refusal
        return principal

    @decides
    def authorise(self, request: messages.Authorise, stamp: Stamp) -> Decision:
        assert stamp.participant is not None
        authority = Authority(self._roster.number(request.participant), request.person)
        if authority.agent == stamp.participant:
            raise InputError("your own people need no authorisation")
        if len(self._granted_by(stamp.participant)) >= MAX_AUTHORITIES_EACH:
            raise InputError(f"you may have {MAX_AUTHORITIES_EACH} authorisations; revoke some")
        return Decision([AuthorityChanged(stamp.participant, authority, True, stamp.time_ns)])

    @decides
    def revoke(self, request: messages.RevokeAuthorisation, stamp: Stamp) -> Decision:
        assert stamp.participant is not None
        authority = Authority(self._roster.number(request.participant), request.person)
        if authority not in self._granted_by(stamp.participant):
            raise InputError("you have given no such authorisation; see list_authorisations")
        return Decision([AuthorityChanged(stamp.participant, authority, False, stamp.time_ns)])

    @applies
    def changed(self, fact: AuthorityChanged) -> None:
        granted = self.state.granted.setdefault(fact.principal, {})
        granted.pop(fact.authority, None)
        if fact.granted:
            number = self.state.last_numbers.get(fact.principal, 0) + 1
            granted[fact.authority] = self.state.last_numbers[fact.principal] = number

    @answers
    def list_granted(self, query: messages.ListAuthorisations, stamp: Stamp) -> Rows:
        (first,) = cursor_numbers(query)
        rows = [
            (number, messages.Authorisation(self._roster.name(each.agent), each.person))
            for each, number in self._granted_by(stamp.participant).items()
            if number >= first
        ]
        return Rows(messages.Authorisations([]), "authorisations", rows, query.limit)
