"""Admitting participants, and the tokens of the people who act in the market."""

import hashlib
from collections.abc import Container

from msgspec import Struct

from clearing.listing import from_position
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import InForce
from wattbook.log import Fact, Tagged
from wattbook.messages import access as messages
from wattbook.messages.base import PARTICIPANTS, Role
from wattbook.messages.forward import DescribeParticipant
from wattbook.paging import Rows, cursor_numbers
from wattbook.participants import ParticipantDescribed, ParticipantRegistered, RolesSet, Roster
from wattbook.records import TOKEN_MASK
from wattbook.rulebook import check_eic
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides


def hash_token(token: str) -> str:
    """A plain hash is enough: a token is 256 random bits, not a password."""
    return hashlib.sha256(token.encode()).hexdigest()


def check_unused_eic(eic: str, taken: Container[str | None], code: str) -> None:
    if eic in taken:
        raise RefusedError(code, f"{eic!r} is registered already")
    try:
        check_eic(eic)
    except ValueError as error:
        raise RefusedError("invalid_eic", str(error)) from None


class Admit(Tagged):
    """`add_participant` as it is logged: with the hash of the token drawn for it."""

    request: messages.AddParticipant
    token_hash: str


class Grant(Tagged):
    """`issue_token` as it is logged."""

    request: messages.IssueToken
    token_hash: str


class Token(Struct):
    token_id: int  # also the actor of all that is done with it
    token_hash: str
    role: Role
    participant: int | None
    person: str | None = None
    revoked: bool = False


class TokenGranted(Fact):
    token: Token
    time_ns: int


class TokenRevoked(Fact):
    token_id: int


class AccessState(Struct):
    tokens: dict[int, Token] = {}


class Access(Segment[AccessState]):
    def __init__(self, in_force: InForce, roster: Roster) -> None:
        self.state = AccessState()
        self._in_force = in_force
        self._roster = roster
        self.restored()

    def restored(self) -> None:
        self._by_hash = {token.token_hash: token for token in self.state.tokens.values()}
        self._in_order = list(self.state.tokens.values())
        self._operators = {
            t.token_id: t for t in self._in_order if t.role == "operator" and not t.revoked
        }

    def authenticate(self, secret: str) -> Token:
        token = self._by_hash.get(hash_token(secret))
        if token is None or token.revoked:
            raise RefusedError("invalid_token", "this token is unknown or has been revoked")
        return token

    def operators(self) -> list[Token]:
        return list(self._operators.values())

    def token(self, token_id: int) -> Token:
        if token_id not in self.state.tokens:
            raise RefusedError("unknown_token", f"there is no token {token_id}")
        return self.state.tokens[token_id]

    def _next_token_id(self) -> int:
        if len(self.state.tokens) == TOKEN_MASK:
            raise RefusedError("market_full", f"a market issues at most {TOKEN_MASK:,} tokens")
        return len(self.state.tokens) + 1

    @decides
    def admit(self, instruction: Admit, stamp: Stamp) -> Decision:
        name, eic = instruction.request.participant, instruction.request.eic
        if name in self._roster:
            raise RefusedError("duplicate_participant", f"{name!r} is registered already")
        limit = self._in_force.rules.limits.participants
        if len(self._roster) >= limit:
            raise RefusedError("market_full", f"the rulebook's limits.participants is {limit}")
        if eic is not None:
            check_unused_eic(eic, self._roster.eics_in_use, "duplicate_participant")
        number = len(self._roster)
        token = Token(self._next_token_id(), instruction.token_hash, "trader", number)
        return Decision(
            [
                ParticipantRegistered(number, name, eic, instruction.request.market_roles),
                TokenGranted(token, stamp.time_ns),
            ],
            reply=messages.ParticipantAdded(name, token.token_id, token=""),
        )

    @decides
    def grant(self, instruction: Grant, stamp: Stamp) -> Decision:
        role, name = instruction.request.role, instruction.request.participant
        if (role in PARTICIPANTS) != (name is not None):
            needs = "needs a" if name is None else "takes no"
            raise InputError(f"a token with the role {role} {needs} participant")
        participant = None if name is None else self._roster.number(name)
        token_id, person = self._next_token_id(), instruction.request.person
        token = Token(token_id, instruction.token_hash, role, participant, person)
        return Decision(
            [TokenGranted(token, stamp.time_ns)], reply=messages.TokenIssued(token_id, token="")
        )

    @applies
    def granted(self, fact: TokenGranted) -> None:
        token = fact.token
        self.state.tokens[token.token_id] = self._by_hash[token.token_hash] = token
        self._in_order.append(token)
        if token.role == "operator":
            self._operators[token.token_id] = token

    @decides
    def revoke(self, request: messages.RevokeToken, stamp: Stamp) -> Decision:
        if self._operators.keys() == {self.token(request.token_id).token_id}:
            raise RefusedError("last_operator", "issue another operator's token first")
        return Decision([TokenRevoked(request.token_id)])

    @applies
    def revoked(self, fact: TokenRevoked) -> None:
        self.state.tokens[fact.token_id].revoked = True
        self._operators.pop(fact.token_id, None)

    def describe(self, token: Token) -> messages.TokenInfo:
        owner = None if token.participant is None else self._roster.name(token.participant)
        return messages.TokenInfo(token.token_id, token.role, owner, token.person, token.revoked)

    @decides
    def set_roles(self, request: messages.SetMarketRoles, stamp: Stamp) -> Decision:
        return Decision([RolesSet(self._roster.number(request.participant), request.market_roles)])

    @decides
    def describe_participant(self, request: DescribeParticipant, stamp: Stamp) -> Decision:
        who, roster = self._roster.number(request.participant), self._roster.state
        if request.eic is not None and request.eic != roster.eics[who]:
            check_unused_eic(request.eic, self._roster.eics_in_use, "duplicate_participant")
        responsible = roster.balance_responsible[who]
        if request.balance_responsible is not None:
            responsible = self._roster.number(request.balance_responsible)
        has_members = self._roster.is_responsible_for_others(who)
        if responsible != who and (
            has_members or roster.balance_responsible[responsible] != responsible
        ):
            raise InputError("a balance responsible party must be responsible for itself")
        code = request.identification_code or roster.identification_codes[who]
        eic = request.eic or roster.eics[who]
        return Decision([ParticipantDescribed(who, eic, code, responsible)])

    @answers
    def list_tokens(self, query: messages.ListTokens, stamp: Stamp) -> Rows:
        tokens = from_position(self._in_order, *cursor_numbers(query))
        rows = ((position, self.describe(token)) for position, token in tokens)
        return Rows(messages.Tokens([]), "tokens", rows, query.limit)

    @answers
    def list_participants(self, query: messages.ListParticipants, stamp: Stamp) -> Rows:
        names = from_position(self._roster.state.names, *cursor_numbers(query))
        rows = ((number, self._participant(number)) for number, _ in names)
        return Rows(messages.Participants([]), "participants", rows, query.limit)

    def _participant(self, number: int) -> messages.ParticipantInfo:
        roster = self._roster.state
        return messages.ParticipantInfo(
            roster.names[number],
            roster.eics[number],
            roster.roles[number],
            roster.identification_codes[number],
            roster.names[roster.balance_responsible[number]],
        )
