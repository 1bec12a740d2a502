"""Every list that can grow comes by the page, and the market may go on between two rows."""

from typing import get_args, get_type_hints

import msgspec
import pytest
from msgspec import inspect
from msgspec.structs import replace

from clearing.nominations.timeline import NominationTimeline
from gateway.exchange import Exchange
from tests.support import crowds
from tests.support.crowds import ONE, TOMORROW, crowded
from tests.support.market import Market
from tests.support.service import exchange as serving
from tests.support.work import DAY, add_participant, add_unit, contract, lines_run, stamp_of
from wattbook import Client
from wattbook.contracts import Contract
from wattbook.errors import InputError
from wattbook.log import encode
from wattbook.messages import (
    access,
    auction,
    balancing,
    control,
    forward,
    metering,
    nominations,
    reserves,
    settlement,
    terms,
    type_name,
)
from wattbook.messages.base import Paged
from wattbook.paging import Rows

BOUNDED = {
    "get_account": "the reasons why an account is barred",
    "get_auction": "a price for each zone and period",
    "get_market": "the rulebook",
    "get_month": "a line for each kind of item, and the first thousand problems",
    "get_timetable": "ten steps",
}


def _has_list(info):
    if isinstance(info, inspect.CollectionType | inspect.DictType):
        return True
    parts = [*getattr(info, "types", ()), *(field.type for field in getattr(info, "fields", ()))]
    return any(map(_has_list, parts))


def test_a_query_for_a_list_is_paged_or_known_to_be_bounded():
    unpaged = set()
    for query, (answer,) in Exchange().answerers.items():
        returned = get_type_hints(answer)["return"]
        if Rows in (returned, *get_args(returned)):
            assert issubclass(query, Paged), query
        else:
            assert not issubclass(query, Paged), query
            if _has_list(inspect.type_info(returned)):
                unpaged.add(type_name(query))
    assert unpaged == set(BOUNDED)


def _nomination(market, number):
    period = Contract(0, TOMORROW if number % 2 else DAY, 60, 1, 1)
    market.exchange.segment(NominationTimeline).closed_with_trades(period)
    market.do(forward.DescribeParticipant("ann"))


def _ready(add, count):
    market = crowded(add, count)
    if add is crowds.large_sale:
        market.wait_until("2026-12-21T12:00+02:00")
    return market


LISTS = [
    (add_participant, access.ListParticipants(), None),
    (add_participant, access.ListTokens(), None),
    (add_participant, settlement.GetLedger(), None),
    (add_unit, forward.ListUnits(), "ann"),
    (crowds.administered_price, metering.ListAdministeredPrices(), None),
    (crowds.auction_order, auction.ListAuctionOrders(DAY), "ann"),
    (crowds.balancing_bid, balancing.GetBalancing(TOMORROW), None),
    (crowds.bilateral, forward.ListBilaterals(DAY), "ann"),
    (crowds.large_sale, auction.ListSaleChecks(), None),
    (crowds.meter, metering.ListMeterGaps(DAY), None),
    (crowds.plan, terms.GetPlans(DAY), None),
    (crowds.scheduled_request, control.ListSchedule(), None),
    (crowds.statement, settlement.ListObjections(), None),
    (crowds.tender, reserves.ListTenders(), None),
    (_nomination, nominations.ListNominations(), None),
]
SHORT_LISTS = [
    (crowds.authorisation, access.ListAuthorisations(), "ann"),
]


def _name(value):
    return type_name(type(value)) if isinstance(value, Paged) else ""


def _rows(reply):
    """Each with the name of its list."""
    fields = msgspec.to_builtins(reply).items()
    lists = (
        (k, v.items() if k == "balances" else v) for k, v in fields if isinstance(v, list | dict)
    )
    return [(name, row) for name, rows in lists for row in rows]


def _pages(exchange, query, who, limit):
    query = replace(query, limit=limit)
    while True:
        yield (page := exchange.answer(query, stamp_of(exchange, who)))
        if page.next_cursor is None:
            return
        query = replace(query, cursor=page.next_cursor)


@pytest.mark.parametrize(("add", "query", "who"), LISTS + SHORT_LISTS, ids=_name)
def test_pages_add_up_to_the_whole_list_also_after_a_snapshot(add, query, who):
    market = _ready(add, 7)
    stamp = stamp_of(market.exchange, who)
    whole = market.exchange.answer(query, stamp)
    assert len(_rows(whole)) >= 7 and whole.next_cursor is None
    assert b"".join(market.exchange.begin_answer(query, stamp).encoded()) == encode(whole)
    for exchange in (market.exchange, market.restored()):
        pages = [_rows(page) for page in _pages(exchange, query, who, 3)]
        assert {len(page) for page in pages[:-1]} == {3}
        assert [row for page in pages for row in page] == _rows(whole)


@pytest.mark.parametrize(("add", "query", "who"), LISTS, ids=_name)
def test_a_late_page_of_a_long_list_costs_what_one_of_a_short_list_does(add, query, who):
    def cost(count):
        exchange = _ready(add, count).exchange
        pages = list(_pages(exchange, query, who, 2))
        late = replace(query, limit=2, cursor=pages[len(pages) * 3 // 4 - 1].next_cursor)
        return lines_run(lambda: exchange.answer(late, stamp_of(exchange, who)))

    assert cost(80) < 1.3 * cost(12)


@pytest.mark.parametrize(("add", "query", "who"), LISTS + SHORT_LISTS, ids=_name)
def test_a_list_that_grows_while_it_is_sent_keeps_its_rows(add, query, who):
    market = _ready(add, 4)
    stamp = stamp_of(market.exchange, who)
    before, text = market.exchange.answer(query, stamp), b""
    for number, piece in enumerate(market.exchange.begin_answer(query, stamp).encoded(), 4):
        text += piece
        if add is crowds.large_sale:
            if number < 7:
                market.do(auction.ConfirmSales(DAY, f"p{number - 4}", True))
        elif number < 40:
            add(market, number)
    sent = _rows(msgspec.json.decode(text, type=type(before)))
    kept = [
        row for row in _rows(before) if row[0] != "problems" and "operator:bank" not in str(row)
    ]
    assert [row for row in sent if row in kept] == kept


def test_a_cursor_outlives_its_row_and_those_before_it():
    market = crowded(crowds.auction_order, 5)
    stamp, query = stamp_of(market.exchange, "ann"), auction.ListAuctionOrders(DAY, limit=2)
    cursor = market.exchange.answer(query, stamp).next_cursor
    market.do(auction.CancelAuctionOrders(DAY, ["o0", "o2"]), "ann")
    page = market.restored().answer(replace(query, cursor=cursor), stamp)
    assert [each.order.order_id for each in page.orders] == ["o3", "o4"]


def test_a_list_of_bilaterals_follows_what_backs_them():
    market = crowded(crowds.bilateral, 2)
    stamp = stamp_of(market.exchange, "p1")

    def matched():
        reply = market.exchange.answer(forward.ListBilaterals(DAY), stamp)
        return [each.matched for each in reply.contracts]

    assert matched() == [1, 1]
    add_unit(market, 0)
    assert matched() == [1, 1]
    market.do(forward.DeclareAvailability("G0", contract("H10"), ONE), "ann")
    assert matched() == [0, 1]


def test_bilaterals_are_matched_in_steps_that_an_abandoned_answer_leaves_whole():
    def longest_step(count):
        market = crowded(crowds.bilateral, count)
        query, stamp = forward.ListBilaterals(DAY), stamp_of(market.exchange, "p0")
        abandoned = market.exchange.begin_answer(query, stamp).encoded()
        assert next(abandoned) == b""
        abandoned.close()
        assert [each.matched for each in market.exchange.answer(query, stamp).contracts] == [1, 1]
        add_unit(market, 0)
        pieces = market.exchange.begin_answer(query, stamp).encoded()
        steps = [lines_run(lambda: next(pieces, None)) for _ in range(12 * count + 30)]
        assert next(pieces, None) is None
        return max(steps) / sum(steps)

    assert longest_step(40) < 0.15


def test_positions_come_by_the_page():
    market = crowded(crowds.bilateral, 1)
    market.wait_until("2026-12-21T10:00+02:00")
    pages = _pages(market.exchange, forward.GetPositions(DAY), "ann", 1)
    named = [[each.contract for each in page.positions] for page in pages]
    assert named == [[contract("H10")], [contract("H11")]]


@pytest.mark.parametrize(
    "query", [query for _, query, _ in LISTS if query != settlement.GetLedger()], ids=_name
)
def test_a_cursor_that_was_never_given_is_refused_or_harmless(query):
    exchange = Market().exchange
    stamp = stamp_of(exchange, "ann")
    answered = 0
    for count in range(1, 5):
        try:
            exchange.answer(replace(query, cursor=".".join(["9" * 18] * count)), stamp)
            answered += 1
        except InputError as error:
            assert "next_cursor" in str(error)
    assert answered == 1


async def test_the_client_follows_the_cursors(tmp_path):
    async with serving(tmp_path) as service:
        for name in "abc":
            await service.add_trader(name)
        async with Client(service.url, service.operator_token) as client:
            pages = client.pages(access.ListParticipants(), access.Participants, limit=2)
            names = [[each.participant for each in page.participants] async for page in pages]
    assert names == [["a", "b"], ["c"]]
