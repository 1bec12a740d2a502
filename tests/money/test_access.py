"""Who may act on money: participants, their tokens and their balance groups."""

import pytest

from bench.system import made_up_eic
from clearing.registry import access
from clearing.registry.access import Admit, Grant, hash_token
from tests.money.office import BOB, Office
from wattbook.errors import RefusedError
from wattbook.messages.access import (
    AddParticipant,
    IssueToken,
    ListParticipants,
    ListTokens,
    ParticipantInfo,
    RevokeToken,
    SetMarketRoles,
    TokenInfo,
)
from wattbook.messages.forward import DescribeParticipant

FIRST_EIC = made_up_eic(1)


def grant(secret, role="operator", participant=None):
    return Grant(IssueToken(role, participant), hash_token(secret))


def admit(name, eic=None):
    return Admit(AddParticipant(name, eic), hash_token(name))


def operators(office):
    return [token.token_id for token in office.exchange.access.operators()]


def test_the_last_operator_cannot_be_revoked_and_anyone_else_can():
    """Tokens 1 to 3 are the traders'."""
    office = Office()
    office.do(grant("first"))
    assert (office.code(RevokeToken(4)), office.code(RevokeToken(1))) == ("last_operator", "ok")
    office.do(grant("second"))
    assert (operators(office), office.code(RevokeToken(4))) == ([4, 5], "ok")
    assert office.code(RevokeToken(5)) == "last_operator"
    office.restart()
    assert (operators(office), office.code(RevokeToken(6))) == ([5], "unknown_token")


def test_a_token_works_until_it_is_revoked():
    office = Office()
    office.do(grant("secret", "observer", "bob"))
    office.do(grant("other", "tso"))
    assert office.exchange.access.authenticate("secret").participant == BOB
    office.do(RevokeToken(4))
    listed = [TokenInfo(4, "observer", "bob", None, True), TokenInfo(5, "tso", None, None, False)]
    assert office.ask(ListTokens()).tokens[3:] == listed
    office.restart()
    assert office.exchange.access.authenticate("other").token_id == 5
    for secret in ("secret", "unknown"):
        with pytest.raises(RefusedError, match="invalid_token"):
            office.exchange.access.authenticate(secret)


def test_only_a_participants_token_names_a_participant():
    office = Office()
    assert str(office.refused(grant("a", "trader"))).endswith("needs a participant")
    assert str(office.refused(grant("a", "tso", "ann"))).endswith("takes no participant")


def test_names_and_codes_are_unique_and_the_market_has_a_size(monkeypatch):
    office = Office(limits={"participants": 5})
    assert office.code(admit("ann")) == "duplicate_participant"
    assert office.code(admit("dan", "not a code")) == "invalid_eic"
    assert office.code(admit("dan", FIRST_EIC)) == "ok"
    assert office.code(admit("eve", FIRST_EIC)) == "duplicate_participant"
    assert (office.code(admit("eve")), office.code(admit("fay"))) == ("ok", "market_full")
    monkeypatch.setattr(access, "TOKEN_MASK", 6)
    assert (office.code(grant("a")), office.code(grant("b"))) == ("ok", "market_full")


def test_a_description_changes_only_what_it_gives():
    office = Office()
    office.do(DescribeParticipant("ann", FIRST_EIC, "001", balance_responsible="bob"))
    office.do(DescribeParticipant("ann", FIRST_EIC))
    office.do(DescribeParticipant("ann"))
    office.do(SetMarketRoles("ann", ("producer",)))
    described = ParticipantInfo("ann", FIRST_EIC, ("producer",), "001", "bob")
    assert office.ask(ListParticipants()).participants[0] == described
    assert office.code(DescribeParticipant("bob", FIRST_EIC)) == "duplicate_participant"


def test_balance_groups_do_not_nest():
    def join(who, party):
        return office.code(DescribeParticipant(who, balance_responsible=party))

    office = Office()
    assert join("ann", "bob") == "ok"
    assert (join("cat", "ann"), join("bob", "cat")) == ("invalid", "invalid")
    assert (join("bob", "bob"), join("ann", "ann"), join("bob", "cat")) == ("ok", "ok", "ok")
