"""Sweeps end many orders a slice at a time, and the orders that wait for theirs cannot trade."""

from datetime import datetime
from random import Random

import pytest

from engine.tethers import Tie, Untie
from gateway.exchange import Exchange
from tests.support.market import NAMES, Market, lines, ns
from wattbook.log import NOBODY
from wattbook.messages.control import ChangeRules, Halt, Resume
from wattbook.messages.funds import SuspendParticipant
from wattbook.messages.orders import (
    ActivateOrder,
    CancelOrder,
    DeactivateOrder,
    MassCancel,
    MassQuote,
    ModifyOrder,
    NewOrder,
    Quote,
)
from wattbook.records import Event, Happened
from wattbook.segments import Stamp
from wattbook.units import DAY_NS, MINUTE_NS, NEVER

SOON, GATE = "2026-12-20T16:05:00+02:00", "2026-12-21T08:00:00+02:00"
BLOCK = "H09-H12"


def sliced(size=3, **limits):
    return Market(limits={"orders_at_once": size, **limits})


def sells(who, count, contract="H10", price=50, **more):
    return [(who, NewOrder(f"{who}{n}", contract, "sell", price, 1, **more)) for n in range(count)]


def slices(outcomes):
    return [lines(outcome.entry.events) for outcome in outcomes if outcome.work]


def ended(how, reason, numbers, who="ann"):
    return [f"{how} {who}{n} 1.0 {reason}" for n in numbers]


def tie(market, on_disconnect):
    market.actors["ann"] = market.exchange.tethers.free_actor(1)
    market.do(Tie(market.actors["ann"], on_disconnect), "ann")


def disconnect(market):
    return market.begin(Untie(market.actors["ann"]))


# How each sweep of Ann's orders begins, and what it does to them.
SWEEPS = {
    "mass cancel": (lambda m: m.begin(MassCancel(), "ann"), "cancelled", "mass_cancel"),
    "operator": (lambda m: m.begin(MassCancel(zone="UA-IPS")), "cancelled", "operator"),
    "cancel": (disconnect, "cancelled", "disconnected"),
    "deactivate": (disconnect, "deactivated", "disconnected"),
    "suspension": (lambda m: m.begin(SuspendParticipant("ann")), "deactivated", "suspended"),
    "rules": (lambda m: m.begin(ChangeRules(min_price=55)), "deactivated", "rules_changed"),
    "expiry": (lambda m: m.rush_to(SOON), "cancelled", "expired"),
    "halt": (lambda m: m.begin(Halt()), "deactivated", "halted"),
    "gate": (lambda m: m.rush_to(GATE), "cancelled", "gate_closed"),
}


def begun(kind, count=8, contract="H10", **limits):
    market = sliced(**limits)
    if kind in ("cancel", "deactivate"):
        tie(market, kind)
    expires_at = datetime.fromisoformat(SOON) if kind == "expiry" else None
    market.run(sells("ann", count, contract, expires_at=expires_at))
    return market, SWEEPS[kind][0](market)


@pytest.mark.parametrize("kind", SWEEPS)
def test_a_sweep_goes_in_slices_and_a_restart_finishes_it(kind):
    market, first = begun(kind)
    exchange, (_, *what) = market.exchange, SWEEPS[kind]
    assert slices(first) == [ended(*what, range(3))]
    assert exchange.next_due_ns() <= exchange.time_ns < exchange.next_urgent_ns()
    assert exchange.sweeps.is_reviewing == (kind in ("suspension", "rules", "halt"))
    twins, sweep_id = [market.recovered(), market.restored()], first[-1].sweep_id
    assert exchange.sweeps.is_pending(sweep_id) == (kind != "expiry")
    later = market.finish()
    assert slices(later) == [ended(*what, range(3, 6)), ended(*what, range(6, 8))]
    assert [(each.sweep_id, each.work) for each in later] == [(sweep_id, 3), (sweep_id, 2)]
    assert not exchange.sweeps.is_pending(sweep_id)
    assert not exchange.sweeps.is_reviewing
    assert market.account("ann").reserved == 0
    for twin in twins:
        assert list(twin.advance(exchange.time_ns)) == later
    market.verify()


@pytest.mark.parametrize("kind", SWEEPS)
def test_a_sweep_that_fits_one_slice_leaves_nothing(kind):
    market, outcomes = begun(kind, count=3)
    assert slices(outcomes) == [ended(*SWEEPS[kind][1:], range(3))]
    assert {outcome.sweep_id for outcome in outcomes} == {None}
    assert market.finish() == []


@pytest.mark.parametrize("kind", sorted(SWEEPS.keys() - {"halt", "gate"}))
def test_matching_ends_lapsed_orders_at_their_owners_cost(kind):
    market, _ = begun(kind)
    market.sell("cat", "live", 1, 60)
    assert market.buy("bob", "fok", 2, 60, "fok") == [
        "accepted fok",
        "cancelled fok 2.0 fok_killed",
    ]
    twin = market.restored()
    assert market.buy("bob", "b", 2, 60) == [
        "accepted b",
        *ended(*SWEEPS[kind][1:], range(3, 8)),
        "traded live 1.0 at 60.00, 0.0 left",
        "traded b 1.0 at 60.00, 1.0 left",
    ]
    assert market.exchange.engine.bills == {0: 5}
    entry = market.exchange.entries[-1]
    assert twin.trade(entry.commands, entry.time_ns) == entry
    assert not any(slices(market.finish()))
    market.verify()


def test_a_block_passes_over_lapsed_blocks():
    market, _ = begun("mass cancel", contract=BLOCK)
    market.sell("cat", "live", 1, 60, contract=BLOCK)
    assert market.buy("bob", "b", 1, 60, contract=BLOCK)[1] == "traded live 1.0 at 60.00, 0.0 left"


def test_an_order_that_meets_more_lapsed_orders_than_a_step_may_end_does_not_rest_across_them():
    market, _ = begun("mass cancel", trades_at_once=2)
    assert market.buy("bob", "b", 1, 50) == [
        "accepted b",
        *ended("cancelled", "mass_cancel", (3, 4)),
        "cancelled b 1.0 match_limit",
    ]


@pytest.mark.parametrize("kind", ["mass cancel", "cancel", "expiry", "gate"])
def test_a_lapsed_order_cannot_be_changed(kind):
    market, _ = begun(kind)
    for number, change in ((6, ModifyOrder("ann6", 40, 1)), (7, DeactivateOrder("ann7"))):
        assert market.send("ann", change) == [
            *ended(*SWEEPS[kind][1:], [number]),
            f"rejected ann{number} unknown_order",
        ]


def test_a_sweep_spares_later_orders_and_outlasts_the_order_where_it_stopped():
    market = sliced()
    market.run(sells("ann", 3))
    market.send("ann", MassQuote("q", [Quote(f"H1{n}", 10, 1) for n in range(4)]))
    assert slices(market.begin(MassCancel())) == [
        [f"cancelled q/{n}b 1.0 operator" for n in (3, 2, 1)]
    ]
    market.cancel("ann", "q/0b")
    for who in ("ann", "bob"):
        market.send(who, MassQuote("new", [Quote("H10", 11, 1)]))
        market.sell(who, "late", 1, 70)
    assert slices(market.finish()) == [ended("cancelled", "operator", range(3))]
    assert market.book() == ([(11, 2)], [(70, 2)])


def test_orders_that_a_sweep_only_passes_count_as_its_work():
    market = sliced()
    market.run([*sells("ann", 7), ("ann", NewOrder("other", "H11", "sell", 50, 1))])
    outcomes = market.begin(MassCancel(market.full_name("H11")), "ann") + market.finish()
    assert [outcome.work for outcome in outcomes] == [3, 3, 2]
    assert slices(outcomes) == [[], [], ["cancelled other 1.0 mass_cancel"]]


def test_owners_take_slices_in_turn():
    market = sliced(1)
    market.run(sells("ann", 5) + sells("bob", 3))
    ann, again, bob = (market.begin(MassCancel(), who)[0].sweep_id for who in ("ann", "ann", "bob"))
    assert [outcome.sweep_id for outcome in market.finish()] == [ann, bob, ann, bob, ann, again]


def test_a_new_review_takes_the_place_of_one_under_way():
    market, (*_, first) = begun("suspension")
    *_, second = market.begin(Halt())
    assert not market.exchange.sweeps.is_pending(first.sweep_id)
    assert {outcome.sweep_id for outcome in market.finish()} == {second.sweep_id}
    assert market.book() == ([], [])


def test_a_new_session_does_not_get_the_actor_that_is_being_swept():
    market, _ = begun("deactivate")
    swept = market.actors["ann"]
    assert market.exchange.tethers.free_actor(1) != swept
    market.finish()
    assert market.exchange.tethers.free_actor(1) == swept


def test_a_gate_closes_at_once_and_its_books_may_be_emptied_days_later():
    market = sliced()
    market.run(sells("ann", 5) + sells("bob", 4, "H10-H12") + sells("cat", 4, "H11"))
    market.buy("cat", "b", 1, 50)
    market.rush_to(GATE)
    for contract in ("H10", "H10-H12"):
        assert market.buy("cat", "c", 1, 50, contract=contract) == ["rejected c gate_closed"]
    assert market.exchange.engine.sales_on(datetime.fromisoformat(GATE).date()) == {0: 4000}
    market.rush_to("2026-12-24T12:00:00+02:00")
    books = market.core.book_pool.used
    assert slices(market.finish()) == [
        ["cancelled ann4 1.0 gate_closed", *ended("cancelled", "gate_closed", (0, 1), "bob")],
        [*ended("cancelled", "gate_closed", (2, 3), "bob"), "cancelled cat3 1.0 gate_closed"],
    ]
    assert market.core.book_pool.used == books - 3
    assert not market.exchange.engine.positions()["offered_kw"].any()
    market.verify()


def test_patient_work_is_stamped_with_the_time_reached(monkeypatch):
    market = sliced()
    monkeypatch.setattr(type(market.exchange.schedule), "is_patient", True)
    market.do(Halt(effective_at=datetime.fromisoformat(SOON)))
    assert market.exchange.next_due_ns() == ns(SOON) < market.exchange.next_urgent_ns()
    assert market.rush_to("2026-12-20T16:06:00+02:00") == []
    assert market.buy("ann", "b", 1, 50) == ["accepted b"]
    late = market.finish()
    assert {outcome.entry.time_ns for outcome in late} == {ns(SOON) + MINUTE_NS}
    assert slices(late) == [["deactivated b 1.0 halted"]]
    market.verify()


def decide_again(twin: Exchange, entry):
    if not entry.instruction:
        return twin.trade(entry.commands, entry.time_ns)
    sender = None if entry.participant == NOBODY else entry.participant
    stamp = Stamp(entry.time_ns, entry.actor, sender)
    return twin.instruct(twin.decode_instruction(entry.instruction), stamp).entry


def random_order(random, market, name):
    contract, terms = random.choice(["H01", "H02", "H02-H03"]), {}
    if random.random() < 0.3:
        terms["execution"] = "fok"
    elif random.random() < 0.4:
        expires_ns = market.exchange.time_ns + random.randint(1, 2) * 10 * MINUTE_NS
        terms["expires_at"] = market.exchange.in_force.calendar.local(expires_ns)
    elif random.random() < 0.3:
        terms["peak_quantity"] = 1
    side = random.choice(["buy", "sell"])
    price = random.randint(40, 52) + (8 if side == "sell" else 0)
    return NewOrder(name, contract, side, price, random.randint(1, 4), **terms)


@pytest.mark.parametrize("seed", range(4))
def test_whatever_comes_between_slices_twins_agree_and_no_lapsed_order_trades(seed):
    random, market = Random(seed), sliced(2, trades_at_once=4)
    exchange, twins, owners, swept_to = market.exchange, [], {}, dict.fromkeys(range(3), 0)
    expiries, met_lapsed = {}, 0
    for step in range(2500):
        who, choice = random.choice(NAMES), random.random()
        if choice < 0.88:
            earlier = str(random.randint(max(step - 60, 0), step))
            changes = [ModifyOrder(earlier, 50, 2), ActivateOrder(earlier), CancelOrder(earlier)]
            order = random_order(random, market, str(step))
            request = order if choice < 0.75 else random.choice(changes)
            for event in Event.each(
                market.run([(owners.get(request.client_order_id, who), request)])
            ):
                if event.happened == Happened.ACCEPTED:
                    owners[str(step)], expiries[event.order_id] = who, event.expires_ns or NEVER
                elif event.happened == Happened.TRADED:
                    assert event.order_id > swept_to[event.participant]
                    assert expiries[event.order_id] > exchange.time_ns
                met_lapsed += event.actor == 0
        elif choice < 0.895:
            market.begin(MassCancel(), who)
            swept_to[NAMES.index(who)] = market.core.counters.last_order_id
        elif choice < 0.9:
            market.begin(Halt(market.full_name("H02")))
            market.begin(Resume())
        elif choice < 0.92:
            market.rush_to(
                exchange.in_force.calendar.local(exchange.time_ns + 10 * MINUTE_NS).isoformat()
            )
        elif choice < 0.998:
            next(exchange.advance(exchange.time_ns), None)
        else:
            twins = [market.recovered(), market.restored()]
        for twin in twins:
            for entry in exchange.entries[twin.last_number :]:
                assert decide_again(twin, entry) == entry
        bids, asks = market.book("H02") if exchange.engine.book(market.key("H02")) else ([], [])
        assert not (bids and asks) or bids[0][0] < asks[0][0]
    assert met_lapsed > 10
    market.advance(exchange.time_ns + DAY_NS)
    assert market.core.order_pool.used == market.core.claimed.count == 0
    assert [market.account(who).reserved for who in NAMES] == [0, 0, 0]
    market.verify()
