"""Long requests and full gates come in short pieces, and end as one long step would have."""

import random
from decimal import Decimal

import pytest
from msgspec.structs import replace

from gateway.exchange import Exchange
from tests.support import documents
from tests.support.crowds import ONE, TOMORROW
from tests.support.market import Market, ns
from tests.support.work import DAY, add_participant, add_unit, contract, lines_run, stamp_of
from wattbook.errors import RefusedError
from wattbook.log import encode, notices_of
from wattbook.messages import auction, balancing, forward, funds
from wattbook.messages.nominations import SubmitSchedule
from wattbook.segments import MidwayError, StaleError

GATE, DEADLINE, INSPECTION, AUCTION_GATE, AFTERNOON = (
    f"2026-12-21T{time}+02:00" for time in ("09:00", "10:00", "10:30", "12:00", "14:00")
)
MEMBERS = 6
WHOLE, SLICED = 16_000_000, 100


def busy_market(slice_cost, seed=1):
    """Contracts that partly disagree or lose their backing, and orders that partly lack money."""
    market, dice = Market(limits={"orders_at_once": slice_cost}), random.Random(seed)
    names = [add_participant(market, number) for number in range(MEMBERS)]
    add_unit(market, 0, "p0")
    for seller in names:
        for buyer in dice.sample([name for name in names if name != seller], 3):
            periods = contract(f"H0{dice.randint(1, 4)}-H0{dice.randint(5, 9)}")
            unit = "G0" if seller == "p0" else None
            sale = forward.BilateralLine(buyer, "sell", periods, 5 * ONE, unit)
            purchase = forward.BilateralLine(seller, "buy", periods, dice.choice([4, 5, 5]) * ONE)
            market.do(forward.RegisterBilaterals([sale]), seller)
            market.do(forward.RegisterBilaterals([purchase]), buyer)
    market.do(forward.DeclareAvailability("G0", contract("H05"), 7 * ONE), "p0")
    for name in names:
        orders = [
            order(f"o{n}", dice.choice(["buy", "sell"]), dice.randint(1, 60)) for n in range(24)
        ]
        orders.insert(3, order("child", "buy", 1, kind="block", parent="parent"))
        orders.append(order("parent", "buy", dice.choice([1, 900]), kind="block"))
        market.do(auction.SubmitAuctionOrders(DAY, orders), name)
    return market


def order(order_id, side="buy", quantity=1, steps=1, **more):
    curve = [auction.AuctionStep(n % 24 + 1, Decimal(quantity), 3000 * ONE) for n in range(steps)]
    return auction.AuctionOrder(order_id, "UA-IPS", side, curve, **more)


def told(market):
    """Each participant's notices, in their order."""
    notices = (notice for entry in market.exchange.entries for notice in notices_of(entry))
    return sorted((each.participant, each.seq, bytes(each.message)) for each in notices)


def state_of(exchange):
    clearing = exchange.segments[exchange.segments.index(exchange.auctions) :]
    accounts = [exchange.funds.statement(who) for who in range(len(exchange.roster))]
    states = {each.title: each.state for each in clearing if each is not exchange.bookmarks}
    # An auction keeps the rulebook of its gate, and two markets here differ in that.
    days = exchange.auctions.state.days.items()
    states["Auctions"] = {day: replace(each, rules=None) for day, each in days}
    return accounts, states


@pytest.mark.parametrize("seed", range(3))
def test_slices_tell_and_leave_what_one_step_does(seed):
    whole, sliced = busy_market(WHOLE, seed), busy_market(SLICED, seed)
    for market in (whole, sliced):
        market.wait_until(AUCTION_GATE)
    assert len(sliced.exchange.entries) > len(whole.exchange.entries) + 100
    assert told(sliced) == told(whole)
    for word in (b"contracts exceed", b"insufficient_funds", b"parent_rejected"):
        assert any(word in message for *_, message in told(whole))
    assert state_of(sliced.exchange) == state_of(whole.exchange)
    checks = sliced.exchange.answer(auction.ListSaleChecks(), stamp_of(sliced.exchange))
    assert checks.checks
    assert checks == sliced.restored().answer(auction.ListSaleChecks(), stamp_of(sliced.exchange))
    sliced.verify()


def test_no_slice_is_a_large_part_of_its_gate():
    market = busy_market(SLICED)
    for moment in (GATE, DEADLINE, INSPECTION, AUCTION_GATE):
        market.advance(ns(moment) - 1)
        market.rush_to(moment)
        steps, costs = market.exchange.advance(ns(moment)), []
        while market.exchange.next_due_ns() <= ns(moment):
            costs.append(lines_run(lambda: next(steps)))  # noqa: B023
        assert max(costs) < sum(costs) / 8


@pytest.mark.parametrize("moment", [GATE, DEADLINE, INSPECTION, AUCTION_GATE])
def test_another_server_finishes_a_gate_from_any_slice(moment):
    market = busy_market(SLICED)
    market.advance(ns(moment) - 1)
    market.rush_to(moment)
    twins = []
    for count, _ in enumerate(market.exchange.advance(ns(moment))):
        if count % 11 == 3:
            twins.append(market.restored() if count % 2 else market.recovered())
    assert len(twins) >= 2
    for twin in twins:
        rest = market.exchange.entries[twin.last_number :]
        assert [outcome.entry for outcome in twin.advance(ns(moment))] == rest


def test_orders_overtake_a_gate_and_its_own_requests_wait():
    market = busy_market(SLICED)
    market.advance(ns(GATE) - 1)
    market.rush_to(GATE)
    assert market.rush_to("2026-12-21T09:00:30+02:00") == []
    assert market.buy("ann", "b", ONE, 3000 * ONE, contract="H20") == ["accepted b"]
    query, stamp = forward.ListBilaterals(DAY), stamp_of(market.exchange, "p0")
    with pytest.raises(MidwayError):
        market.exchange.answer(query, stamp)
    with pytest.raises(MidwayError):
        market.do(forward.DeclareAvailability("G0", contract("H05"), ONE), "p0")
    market.finish()
    assert market.exchange.answer(query, stamp).contracts
    market.verify()


def test_what_follows_a_gate_sees_it_finished_when_the_clock_jumps():
    whole, sliced = busy_market(WHOLE), busy_market(SLICED)
    for market in (whole, sliced):
        market.rush_to(AFTERNOON)
    assert sliced.exchange.auction_timeline.to_solve() == [DAY]
    assert (told(sliced), state_of(sliced.exchange)) == (told(whole), state_of(whole.exchange))


def test_money_stays_held_between_two_slices_of_an_inspection():
    market = Market(limits={"orders_at_once": SLICED})
    market.wait_until(INSPECTION)
    market.do(auction.SubmitAuctionOrders(DAY, [order(f"o{n}") for n in range(30)]), "ann")
    market.advance(ns(AUCTION_GATE) - 1)
    before = market.account("ann")
    accounts = [market.account("ann") for _ in market.exchange.advance(ns(AUCTION_GATE))]
    assert len(accounts) > 6 and accounts == [before] * len(accounts)


def _contracts(market):
    names = [add_participant(market, number) for number in range(300)]
    lines = [forward.BilateralLine(name, "buy", contract("BASE"), ONE) for name in names]
    return forward.RegisterBilaterals(lines)


def _schedule(market):
    names = [add_participant(market, number) for number in range(100)]
    parties = ({"sender": "ann", "out": "ann", "in": name} for name in names)
    return SubmitSchedule(
        documents.joined([documents.schedule([(1, 5)], curve="A03", **p) for p in parties])
    )


def _bids(market):
    steps, whole_day = [balancing.BalancingStep(100 * ONE, ONE)], contract("BASE", TOMORROW)
    for number in range(100):
        add_unit(market, number)
    bids = [balancing.BalancingBid(f"G{n}", whole_day, "up", steps) for n in range(100)]
    return balancing.SubmitBalancingBids(bids)


def _curve(market):
    return auction.SubmitAuctionOrders(DAY, [order("c", steps=5000)])


def _orders(market):
    market.wait_until(INSPECTION)
    return auction.SubmitAuctionOrders(DAY, [order(f"o{n}") for n in range(1000)])


def _cancels(market):
    market.do(_orders(market), "ann")
    return auction.CancelAuctionOrders(DAY, [f"o{n}" for n in range(900)])


@pytest.mark.parametrize("make", [_contracts, _schedule, _bids, _curve, _orders, _cancels])
def test_a_prepared_request_is_mostly_pauses_and_logs_the_same(make):
    market, plain = Market(), Market()
    request, exchange = make(market), market.exchange
    stamp, costs, ended = stamp_of(exchange, "ann"), [], []
    work = exchange.prepare(request, stamp)
    while True not in ended:
        costs.append(lines_run(lambda: ended.append(next(work, True))))
    costs.append(lines_run(lambda: ended.append(exchange.instruct(request, stamp))))
    assert max(costs) < sum(costs) / 2 and len(costs) > 10
    outcome = plain.exchange.instruct(make(plain), stamp)
    assert (ended[-1].entry, encode(ended[-1].reply)) == (outcome.entry, encode(outcome.reply))
    assert ended[-1].facts == outcome.facts != []
    twin = Exchange()
    twin.recover(exchange.entries)
    assert state_of(twin) == state_of(exchange)
    listed = (each.answer(auction.ListAuctionOrders(DAY), stamp) for each in (twin, exchange))
    assert len(set(map(encode, listed))) == 1


def _prepared(market, request):
    for _ in market.exchange.prepare(request, stamp_of(market.exchange, "ann")):
        pass


def test_another_member_takes_codes_meanwhile_and_outdates_nothing():
    market = Market()
    request = _orders(market)
    work = market.exchange.prepare(request, stamp := stamp_of(market.exchange, "ann"))
    market.do(auction.SubmitAuctionOrders(DAY, [order("first")]), "bob")
    next(work)
    market.do(auction.SubmitAuctionOrders(DAY, [order("second")]), "bob")
    list(work)
    assert market.exchange.instruct(request, stamp).reply.orders[0].code == 3
    market.verify()


@pytest.mark.parametrize(
    "change",
    [
        auction.SetAuctionSaleLimit("ann", contract("H01"), ONE),
        funds.Withdraw("ann", 999_999_000 * ONE),
    ],
)
def test_a_preparation_is_dropped_when_what_it_rests_on_changes(change):
    market = Market()
    _prepared(market, request := _orders(market))
    market.do(change)
    with pytest.raises(StaleError):
        market.do(request, "ann")


@pytest.mark.parametrize(
    ("make", "gate"), [(_contracts, GATE), (_orders, AUCTION_GATE), (_bids, GATE)]
)
def test_a_gate_shuts_on_a_request_that_is_being_prepared(make, gate):
    market = Market()
    _prepared(market, request := make(market))
    with pytest.raises(RefusedError, match=r"closed|delivered"):
        market.exchange.instruct(
            request, stamp_of(market.exchange, "ann")._replace(time_ns=ns(gate))
        )
