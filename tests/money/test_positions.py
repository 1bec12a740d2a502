"""Positions and their backing. Ann owns G1 (100 MW, at least 20) and G2 (50 MW)."""

from datetime import date
from decimal import Decimal

import pytest

from bench.system import made_up_eic
from clearing.forward.checks import Checks, Source
from clearing.forward.facts import (
    Bilateral,
    BilateralsValidated,
    Leg,
    SourcesValidated,
    UnitPositionsFixed,
)
from clearing.forward.positions import Positions
from clearing.registry.rights import Rights
from clearing.registry.units import Units
from risk.accounts import Bar
from tests.money.office import ANN, BOB, DAY, Office
from wattbook.contracts import Contract
from wattbook.log import facts_of
from wattbook.messages.control import ChangeRules
from wattbook.messages.forward import (
    AllocatePosition,
    DeclareAvailability,
    GetPositions,
    RegisterUnit,
    SetBorderRights,
)

H10, H11 = (f"UA-IPS:{DAY}:H{hour}" for hour in (10, 11))
SLOT = Contract(0, DAY, 60, 10, 10).key


class Producer(Office):
    def __init__(self, time="12-20 16:00", **changes):
        super().__init__(time, escrow=10**6, **changes)
        self.units = self.exchange.segment(Units)
        self.positions = self.exchange.segment(Positions)
        self.add_unit("G1", 100, technical_minimum=Decimal(20))
        self.add_unit("G2", 50)

    def add_unit(self, name, capacity, zone="UA-IPS", **more):
        eic = made_up_eic(len(self.units.state.units))
        self.do(RegisterUnit(name, "ann", eic, zone, "gas", Decimal(capacity), **more))

    def give_rights(self, horizon, quantity, contract=H10):
        self.do(SetBorderRights("ann", "PL", "import", horizon, contract, Decimal(quantity)))

    def agree(self, quantity, seller=ANN, buyer=BOB, slot=SLOT, imported=0, **named):
        """Contracts that have passed their deadline, and what of them has a source."""
        day = Contract.from_key(slot).day
        contracts = [Bilateral(seller, buyer, slot, quantity * 1000)]
        units = {name: {slot: power * 1000} for name, power in named.items()}
        self.positions.validated(BilateralsValidated(day, contracts))
        self.positions.sourced(SourcesValidated(day, units, {seller: {slot: imported * 1000}}))
        # Any instruction makes the exchange ask again what is due.
        self.do(ChangeRules(fee=self.rules.fee))

    def shown(self, who="ann", **paging):
        return self.ask(GetPositions(DAY, **paging), who).positions

    def shares(self):
        return self.shown()[0].units

    def allocate(self, contract=H10, offtake=0, who="ann", **units):
        units = {name: Decimal(str(power)) for name, power in units.items()}
        return self.code(AllocatePosition(contract, units, Decimal(offtake)), who)

    def fixed(self):
        facts = (f for each in self.exchange.entries for f in facts_of(each, [UnitPositionsFixed]))
        return {fact.period: fact.units_kw for fact in facts}


def test_three_markets_add_up_and_imports_need_no_unit():
    """Her units give 30 + 25 - (4 + 5) = 46 MW, of which G2 was named for 10 + 20."""
    office = Producer("12-20 11:00")
    office.agree(30, imported=4, G2=10)
    office.give_rights("daily", 5)
    office.bid("ann", "sell", 20, 100, unit="G2")
    office.bid("ann", "sell", 5, 100, border="PL")
    office.bid("bob", "buy", 25, 100)
    office.clear({10: 100})
    office.until("12-20 15:00")
    office.trade("ann", "bob", 7, 100)
    (own,), (other,) = office.shown(), office.shown("bob")
    assert (own.bilateral, own.day_ahead, own.intraday, own.net) == (30, 25, 7, 62)
    assert (own.contract, own.imported, own.units) == (H10, 9, {"G1": 16, "G2": 30})
    assert (other.bilateral, other.day_ahead, other.net, other.imported) == (-30, -25, -62, 0)
    assert (office.allocate(G1=46), office.allocate(G1=53)) == ("position_mismatch", "ok")


@pytest.mark.parametrize(
    ("sold", "named", "shares"),
    [
        (130, {}, {"G1": 100, "G2": 30}),
        (130, {"G1": 40}, {"G1": 100, "G2": 30}),
        (170, {}, {"G1": 100, "G2": 50}),
        (10, {"G2": 30}, {"G1": 0, "G2": 30}),  # she has bought 20 back
        (130, {"G1": 110}, {"G1": 110, "G2": 20}),  # G1 has shrunk since
    ],
)
def test_units_give_what_was_sold_in_their_name_and_the_rest_in_order(sold, named, shares):
    office = Producer()
    office.agree(sold, **named)
    assert office.shares() == shares


def test_a_period_is_listed_if_it_has_any_figure_and_pages_go_on_from_their_cursor():
    office = Producer()
    assert office.shown() == []
    office.trade("ann", "bob", 1, 100, "H01")
    office.agree(0, G1=30)
    office.trade("ann", "bob", 1, 100, "UA-BEI:2026-12-21:H24")
    names = ["UA-IPS:2026-12-21:H01", H10, "UA-BEI:2026-12-21:H24"]
    assert [each.contract for each in office.shown()] == names
    assert [each.contract for each in office.shown(cursor=str(SLOT))] == names[1:]


@pytest.mark.parametrize(("day", "is_kept"), [(18, False), (19, True), (25, True), (26, False)])
def test_positions_are_kept_from_yesterday_to_five_days_ahead(day, is_kept):
    code = Office().code(GetPositions(DAY.replace(day=day)), "ann")
    assert code == ("ok" if is_kept else "no_positions")


def test_an_allocation_less_own_offtake_must_equal_the_position():
    office = Producer()
    office.agree(60)
    assert office.allocate(G1=55, offtake=5) == "position_mismatch"
    assert office.allocate(G1=60, offtake=5) == "position_mismatch"
    assert office.allocate(G1=25, G2=40, offtake=5) == "ok"
    assert office.shares() == {"G1": 25, "G2": 40}
    assert office.allocate(G1=60) == "ok"
    assert office.shares() == {"G1": 60, "G2": 0}
    assert office.allocate(who="cat") == "unknown_unit"
    assert office.allocate("UA-IPS:2026-12-26:H10") == "no_positions"


def test_a_unit_gives_nothing_or_between_its_minimum_and_its_capacity():
    office = Producer()
    office.agree(50)
    assert office.allocate(G2=51, offtake=1) == "capacity_exceeded"
    assert office.allocate(G1=19.999, G2=30.001) == "below_technical_minimum"
    assert office.allocate(G1=0.001, G2=49.999) == "below_technical_minimum"
    assert (office.allocate(G1=20, G2=30), office.allocate(G2=50)) == ("ok", "ok")


def test_a_later_result_ends_an_allocation():
    office = Producer("12-20 11:00")
    office.agree(30)
    office.allocate(G2=30)
    office.agree(10)
    assert office.shares() == {"G1": 40, "G2": 0}
    office.allocate(G2=40)
    office.bid("ann", "sell", 5, 100)
    office.clear({10: 100})
    assert office.shares() == {"G1": 45, "G2": 0}


def test_units_are_fixed_50_minutes_before_delivery_and_stay_so():
    office = Producer("12-21 07:30")
    office.add_unit("G3", 10, zone="UA-BEI")
    office.agree(120)
    office.agree(5, slot=Contract(1, DAY, 60, 10, 10).key)
    office.until("12-21 08:09:59")
    assert (max(office.fixed()), office.allocate(H10, G1=100, G2=20)) == (9, "ok")
    office.until("12-21 08:10")
    assert office.fixed()[10] == {"G1": 100_000, "G2": 20_000, "G3": 5000}
    office.do(ChangeRules(changes={"forward": {"allocation_minutes": 10}}))
    assert office.allocate(f"{H10}-H11", G1=70, G2=50) == "gate_closed"
    assert office.allocate(H11) == "ok"
    office.agree(10)
    assert [each.units for each in office.shown()] == [{"G1": 100, "G2": 20}, {"G3": 5}]


def test_a_period_that_was_fixed_at_nothing_stays_at_nothing():
    office = Producer("12-21 08:10")
    assert office.allocate() == "gate_closed"
    office.agree(0)
    office.agree(30)
    assert office.shares() == {"G1": 0, "G2": 0}


def test_every_period_is_fixed_and_the_day_is_dropped_when_the_next_is_over():
    office = Producer("12-21 22:30", last_gate="12-21 22:30")
    office.agree(30, slot=Contract(0, date(2026, 12, 24), 60, 1, 1).key)
    office.agree(30)
    office.until("12-22 23:59")
    assert list(office.fixed()) == list(range(1, 25))
    assert [day.day for day in office.positions.state.days] == [21, 24]
    office.until("12-23 00:00")
    assert [day.day for day in office.positions.state.days] == [24]
    assert office.positions.state.days[date(2026, 12, 24)].fixed_periods == 0


def test_positions_are_in_the_markets_shortest_periods():
    office = Producer("12-21 07:00", period_minutes=[30, 60])
    office.trade("ann", "bob", 2, 100)
    shown = office.ask(GetPositions(DAY), "ann").positions
    assert [(each.contract[-4:], each.net) for each in shown] == [("HH19", 2), ("HH20", 2)]
    office.agree(30, slot=office.key("HH20"))
    office.until("12-21 08:40")
    assert (office.fixed()[19], office.fixed()[20]) == ({}, {"G1": 30_000})


def test_a_market_with_no_units_fixes_nothing():
    office = Office("12-20 11:00")
    office.bid("ann", "buy", 1, 100)
    office.clear({10: 100})
    office.until("12-21 00:00")
    assert Producer.fixed(office) == {}


def test_net_purchases_fill_loads_in_order():
    """She has bought 30 and 15 MW, and G1 gives 20 more: the loads take 65, as 40 + 25 + 0."""
    office = Producer()
    for name in ("L1", "L2", "L3"):
        office.add_unit(name, 40, is_load=True)
    office.agree(30, seller=BOB, buyer=ANN, G1=20)
    office.trade("bob", "ann", 15, 100)
    read = {}
    outputs = office.positions.outputs(read)
    assert [outputs(unit, SLOT) // 1000 for unit in office.units.state.units.values()] == [
        20, 0, -40, -25, 0,
    ]  # fmt: skip
    assert office.positions.outputs()(office.units.state.units["L3"], SLOT) == 0
    office.positions.outputs(read)(office.units.state.units["L1"], office.key("H11"))
    assert not office.positions.has_moved(read)
    office.trade("bob", "ann", 1, 100)
    assert office.positions.has_moved(read)


def test_the_auction_may_sell_what_is_left_in_the_tightest_period():
    """In H11 G1 has 70 MW, of which 25 are sold in its name. She has sold 30 in all."""
    office = Producer()
    office.do(DeclareAvailability("G1", H11, Decimal(70)), "ann")
    office.agree(30, slot=office.key("H11"), G1=25)
    office.give_rights("daily", 9)
    office.give_rights("daily", 4, H11)
    backing, both = office.exchange.auctions.backing, Contract(0, DAY, 60, 10, 11)
    assert backing.unit_kw(ANN, "G1", both) == 45_000
    assert (backing.portfolio_kw(ANN, both), backing.portfolio_kw(BOB, both)) == (90_000, None)
    assert backing.rights_kw(ANN, "PL", "sell", both) == 4000


def checks(**bars):
    office = Producer()
    office.give_rights("long_term", 5)
    return Checks(office.units, office.exchange.segment(Rights), office.exchange.roster, **bars)


def leg(side, counterparty=BOB, unit=None, border=None):
    return Leg(counterparty, side, SLOT, unit, border)


def test_contracts_are_cut_to_what_backs_them_and_the_last_goes_first():
    """Her 150 MW and purchases of 10 + 20 back 180. G2 gives 50, which leaves 130."""
    asked_and_kept = {
        leg("buy"): (10, 10),
        leg("buy", 2): (20, 20),
        leg("buy", border="PL"): (7, 0),
        leg("sell", border="PL"): (5, 5),
        leg("sell", unit="G2"): (30, 30),
        leg("sell", 2, unit="G2"): (30, 20),
        leg("sell"): (100, 100),
        leg("sell", 2, unit="G1"): (40, 30),
    }
    legs = {each: asked * 1000 for each, (asked, _) in asked_and_kept.items()}
    kept, cuts = checks().backed(ANN, legs)
    assert kept == {each: power * 1000 for each, (_, power) in asked_and_kept.items()}
    assert [(cut.check, cut.limit.complaint) for cut in cuts] == [
        (0, "contracts exceed the 0.0 MW of your long-term export rights at PL"),
        (0, "contracts exceed the 50.0 MW of unit 'G2', net of reserves"),
        (1, "contracts exceed the 180.0 MW of your units and purchases"),
    ]


def test_purchases_in_a_ring_back_nothing_and_a_trader_has_no_capacity_to_exceed():
    legs = {leg("buy"): 900_000, leg("sell"): 900_000}
    own = checks()
    assert list(own.backed(ANN, legs, {(ANN, SLOT)})[0].values()) == [900_000, 150_000]
    assert own.backed(BOB, {leg("sell", ANN): 900_000})[1] == []


def test_a_barred_participant_keeps_no_contract():
    own = checks(bars={ANN: Bar.IN_DEFAULT, BOB: 0})
    kept, (cut,) = own.backed(ANN, {leg("buy"): 1000})
    assert (kept, cut.limit.code) == ({leg("buy"): 0}, "in_default")
    assert cut.limit.complaint == cut.limit.bar
    assert own.backed(BOB, {leg("buy", ANN): 1000})[1] == []


def test_a_unit_that_is_exceeded_is_named_before_the_portfolio():
    def exceeded(sums_kw):
        return [limit.most_kw for limit in own.exceeded(ANN, SLOT, sums_kw)]

    own, sales, from_g2 = checks(), Source("sell"), Source("sell", "G2")
    assert exceeded({sales: 150_000, from_g2: 50_000}) == []
    assert exceeded({sales: 150_001, from_g2: 50_001}) == [50_000, 150_000]
    assert exceeded({sales: 160_001, Source("buy"): 10_000}) == [160_000]
