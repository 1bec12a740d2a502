"""Every message, sent by every role and with no login, beside a participant with secrets."""

import json

import pytest

from tests.gateway.role_examples import (
    balancing,
    days,
    designs,
    forward,
    imbalance,
    metering,
    nominations,
    publication,
    settlement,
)
from tests.support.service import CONTRACT, fields, new_order, subscribe
from tests.support.venue import Venue, ask, at, enter, outcome
from wattbook.messages import REQUESTS, type_name

OWNER, ORDER, TRADE = "Seller Ltd", "private-id", 1
NAMED, BY_ID = {"participant": OWNER}, {"client_order_id": ORDER}
TERMS = {"price": 100, "quantity": 1}
DAY, AHEAD = {"day": "2026-12-22"}, {"contract": "UA-IPS:2026-12-22:H10", "quantity": 1}
AUCTION_ORDER = {
    "order_id": "a",
    "zone": "UA-IPS",
    "side": "buy",
    "steps": [{"period": 1, **TERMS}],
}
# Written out here, and not read from the messages, so that widening a role fails a test.
ALL, OWN = {"trader", "observer", "tso", "operator"}, {"trader", "observer"}
TRADER, OPERATOR = {"trader"}, {"operator"}
# Who may send it, an example that refers to the owner where it can, and what another trader gets.
EXAMPLES = {
    "login": (ALL, {"token": "wb_none"}, "already_logged_in"),
    "get_market": (ALL, {}, "market"),
    "list_contracts": (ALL, {}, "contracts"),
    "subscribe": (ALL, {"channel": "book", "contracts": [CONTRACT]}, "book_snapshot"),
    "unsubscribe": (ALL, {"channel": "book"}, "ok"),
    "list_orders": (OWN, {}, "orders"),
    "get_account": (OWN | OPERATOR, NAMED, "forbidden"),
    "modify_order": (TRADER, BY_ID | TERMS, "unknown_order"),
    "cancel_order": (TRADER, BY_ID, "unknown_order"),
    "deactivate_order": (TRADER, BY_ID, "unknown_order"),
    "activate_order": (TRADER, BY_ID, "unknown_order"),
    "new_order": (
        TRADER,
        {**BY_ID, **TERMS, "contract": CONTRACT, "side": "buy"},
        "order_accepted",
    ),
    "new_basket": (TRADER, {"basket_id": "b", "orders": [new_order(ORDER)]}, "basket_done"),
    "mass_quote": (
        TRADER,
        {"quote_id": "q", "quotes": [{"contract": CONTRACT}]},
        "mass_quote_done",
    ),
    "mass_cancel": (TRADER | OPERATOR, NAMED, "forbidden"),
    "request_recall": (TRADER | OPERATOR, {"trade_id": TRADE}, "unknown_trade"),
    "authorise": (TRADER, NAMED, "ok"),
    "revoke_authorisation": (TRADER, {"participant": "Buyer Ltd"}, "invalid_message"),
    "list_authorisations": (TRADER, {}, "authorisations"),
    "submit_auction_orders": (TRADER, {**DAY, "orders": [AUCTION_ORDER]}, "auction_orders"),
    "cancel_auction_orders": (TRADER, {**DAY, "order_ids": ["none"]}, "unknown_order"),
    "list_auction_orders": (OWN, DAY, "auction_orders"),
    "get_auction": (ALL, DAY, "auction_status"),
    "set_auction_capacity": (OPERATOR | {"tso"}, {**AHEAD, "to_zone": "UA-BEI"}, "forbidden"),
    "set_auction_sale_limit": (OPERATOR | {"tso"}, {**AHEAD, **NAMED}, "forbidden"),
    "list_sale_checks": (OPERATOR | {"tso"}, {}, "forbidden"),
    "confirm_sales": (OPERATOR | {"tso"}, {**DAY, **NAMED, "confirmed": True}, "forbidden"),
    "set_sale_limit": (OPERATOR | {"tso"}, {**NAMED, "contract": CONTRACT}, "forbidden"),
} | {
    kind: (OPERATOR, example, "forbidden")
    for kind, example in {
        "decide_recall": {"trade_id": TRADE, "approve": True},
        "list_recalls": {},
        "deposit": {**NAMED, "amount": 1},
        "withdraw": {**NAMED, "amount": 1},
        "set_trade_limit": {**NAMED, "amount": 1},
        "set_standing": {**NAMED, "access": False},
        "suspend_participant": NAMED,
        "reinstate_participant": NAMED,
        "add_participant": {"participant": "New Ltd"},
        "issue_token": NAMED,
        "revoke_token": {"token_id": 3},
        "set_market_roles": {**NAMED, "market_roles": ["producer"]},
        "reschedule_auction": {**DAY, "closes_at": at("13:00", 21)},
        "list_tokens": {},
        "list_participants": {},
        "set_clock": {"time": at("18:00")},
        "halt": {},
        "resume": {},
        "schedule_maintenance": {"starts_at": at("20:00"), "ends_at": at("22:00")},
        "cancel_maintenance": {"starts_at": at("20:00")},
        "postpone_opening": {"day": "2026-12-22", "opens_at": at("20:00", 21)},
        "change_rules": {"fee": 8},
        "list_schedule": {},
        "cancel_scheduled": {"schedule_id": 1},
    }.items()
}
for part in (
    days,
    designs,
    imbalance,
    metering,
    balancing,
    forward,
    nominations,
    publication,
    settlement,
):
    EXAMPLES |= part.EXAMPLES
KINDS = [type_name(request) for request in REQUESTS]


@pytest.fixture
async def venue(tmp_path):
    """The owner has a trade, an iceberg, a quote and an agent."""
    venue = Venue(tmp_path)
    async with venue.stack:
        await venue.start()
        assert await venue.trade() == TRADE
        assert await enter(venue.seller, ORDER, "sell", 5000, 77.7, peak_quantity=2) == (
            "order_accepted"
        )
        quote = {"contract": CONTRACT, "ask_price": 6000, "ask_quantity": 1}
        await ask(venue.seller, "mass_quote", quote_id="q", quotes=[quote])
        await ask(venue.seller, "authorise", participant="Buyer Ltd")
        yield venue


async def log_in_as(venue, role):
    if role is None:
        return await venue.connect()
    owner = {"participant": "Other Ltd"} if role in OWN else {}
    return await venue.connect(await venue.issue(role, **owner))


async def owners_state(venue):
    kinds = ("get_account", "list_orders", "list_authorisations")
    return [await ask(venue.seller, kind) for kind in kinds]


def secrets_in(messages):
    return [secret for secret in (OWNER, "Buyer Ltd", "77.7") if secret in json.dumps(messages)]


def test_every_message_has_an_example():
    assert sorted(EXAMPLES) == sorted(KINDS)


@pytest.mark.parametrize("role", [None, *sorted(ALL)])
async def test_a_role_is_refused_every_message_that_is_not_its_own(venue, role):
    socket = await log_in_as(venue, role)
    before, logged = await venue.state(), venue.service.server.sequencer.exchange.last_number
    for kind in KINDS:
        roles, example, _ = EXAMPLES[kind]
        if role not in roles:
            # Before a login, one connection may not send as many messages as there are kinds.
            socket = socket if role else await venue.connect()
            reply = await socket.ask({"type": kind, **example})
            unknown = "invalid_token" if kind == "login" else "not_logged_in"
            assert (kind, reply.get("code")) == (kind, "forbidden" if role else unknown)
            assert secrets_in(reply) == []
    assert venue.service.server.sequencer.exchange.last_number == logged
    assert await venue.state() == before


@pytest.mark.parametrize("role", sorted(ALL))
async def test_a_role_may_send_its_own_messages(venue, role):
    socket = await log_in_as(venue, role)
    for kind in KINDS:
        roles, example, _ = EXAMPLES[kind]
        if role in roles:
            is_about_oneself = EXAMPLES[kind][2] == "forbidden" and "participant" in example
            own = {"participant": "Other Ltd"} if is_about_oneself else {}
            assert await outcome(socket, kind, **example | own) != "forbidden", kind


@pytest.mark.parametrize("role", sorted(OWN))
@pytest.mark.parametrize("kind", [k for k, (roles, *_) in EXAMPLES.items() if roles & OWN])
async def test_no_message_shows_or_changes_what_is_anothers(venue, role, kind):
    roles, example, expected = EXAMPLES[kind]
    socket, before = await log_in_as(venue, role), await owners_state(venue)
    heard = await socket.tell({"type": kind, **example})
    assert heard[-1].get("code", heard[-1]["type"]) == (expected if role in roles else "forbidden")
    assert secrets_in(heard) == []
    assert ORDER in json.dumps(example) or ORDER not in json.dumps(heard)
    assert await venue.seller.drain() == []
    assert await owners_state(venue) == before


@pytest.mark.parametrize("target", [{}, {"zone": "UA-IPS"}, {"contract": CONTRACT}])
async def test_a_traders_mass_cancel_takes_only_its_own(venue, target):
    before = await owners_state(venue)
    await enter(venue.other, ORDER)
    assert (await ask(venue.other, "mass_cancel", **target))["count"] == 1
    assert await owners_state(venue) == before


async def test_a_refusal_does_not_tell_whether_the_thing_exists(venue):
    await ask(venue.buyer, "request_recall", trade_id=TRADE)
    for kind, field, real, unreal in (
        ("get_account", "participant", OWNER, "Nobody"),
        ("mass_cancel", "participant", OWNER, "Nobody"),
        ("request_recall", "trade_id", TRADE, 99),
        ("cancel_order", "client_order_id", ORDER, "none"),
    ):
        replies = [await ask(venue.other, kind, **{field: value}) for value in (real, unreal)]
        assert len(set(fields(replies, "code", "message"))) == 1
        assert "code" in replies[0]


async def test_neither_a_counterparty_nor_market_data_learns_who_traded(venue):
    channels = [subscribe(name, CONTRACT) for name in ("book", "trades", "status", "statistics")]
    heard = await venue.other.tell([*channels, new_order("mine", price=5000, quantity=3)])
    await ask(venue.seller, "request_recall", trade_id=2, reason=f"{OWNER} erred")
    await venue.do("decide_recall", trade_id=2, approve=True)
    await venue.do("suspend_participant", **NAMED)
    heard += await venue.other.drain()
    told = {message["type"] for message in heard}
    assert {"trade", "public_trade", "recall_requested", "trade_recalled", "book_update"} <= told
    assert secrets_in(heard) == []
    assert ORDER not in json.dumps(heard)
    assert len({message["order_id"] for message in heard if "order_id" in message}) == 1


async def test_a_login_cannot_take_over_anothers_session_or_events(venue):
    token = venue.tokens["Other Ltd"]
    socket = await venue.connect(token, replaces=venue.seller.login["session"], resume_from=0)
    assert await socket.drain() == []
    assert await outcome(venue.seller, "get_account") == "account"
    login = {"type": "login", "token": token, "on_behalf_of": OWNER}
    assert (await (await venue.connect()).ask(login))["code"] == "forbidden"
