"""Ways to put one more of something into a market. Each takes the market and a number."""

from datetime import date, datetime, timedelta
from decimal import Decimal

from clearing.settlement import facts
from clearing.settlement.business_days import Timetable
from clearing.settlement.issuing import Issuing
from risk.funds import Taken
from tests.support.market import Market
from tests.support.work import DAY, add_participant, add_unit, contract
from wattbook.messages import access, auction, balancing, forward, funds, metering, reserves, terms
from wattbook.messages.settlement import ObjectToStatement

ONE, TOMORROW = Decimal(1), date(2026, 12, 21)
LATER = datetime.fromisoformat("2026-12-22T17:00+02:00")


def bilateral(market, number):
    other = add_participant(market, number)
    for who, party, side in (("ann", other, "sell"), (other, "ann", "buy")):
        line = forward.BilateralLine(party, side, contract("H10-H11"), ONE)
        market.do(forward.RegisterBilaterals([line]), who)


def auction_order(market, number):
    if not number:
        market.wait_until("2026-12-21T11:00+02:00")  # when orders are inspected as they come
    order = auction.AuctionOrder(
        f"o{number}", "UA-IPS", "sell", [auction.AuctionStep(1, ONE, 10 * ONE)]
    )
    market.do(auction.SubmitAuctionOrders(DAY, [order]), "ann")


def large_sale(market, number):
    order = auction.AuctionOrder(
        "o", "UA-IPS", "sell", [auction.AuctionStep(1, 60 * ONE, 10 * ONE)]
    )
    market.do(auction.SubmitAuctionOrders(DAY, [order]), add_participant(market, number))


def scheduled_request(market, number):
    named = {"participant": "ann", "contract": contract("H10"), "quantity": Decimal(number)}
    market.do(funds.SetSaleLimit(**named, effective_at=datetime.fromisoformat("2026-12-21T17:00Z")))


def authorisation(market, number):
    market.do(access.Authorise("bob", f"person {number}"), "ann")


def balancing_bid(market, number):
    add_unit(market, number, owner := add_participant(market, number))
    steps = [balancing.BalancingStep(100 * ONE, ONE)]
    bid = balancing.BalancingBid(f"G{number}", contract("H01-H02", TOMORROW), "up", steps)
    market.do(balancing.SubmitBalancingBids([bid]), owner)


def reserve(market, number):
    add_unit(market, number, owner := add_participant(market, number))
    market.do(forward.ReserveCapacity(f"G{number}", contract("H10"), ONE))
    market.do(forward.DeclareAvailability(f"G{number}", contract("H10"), 50 * ONE), owner)


def tender(market, number):
    add_unit(market, number)
    market.do(reserves.OpenTender(date(2027, 1, 1), "UA-IPS", "FCR", "up", ONE, LATER))
    market.do(reserves.OfferReserve(number + 1, f"G{number}", ONE, ONE), "ann")


def meter(market, number):
    who = add_participant(market, number)
    market.do(metering.SetMetered(who, "UA-IPS", date(2026, 12, 19)))


def administered_price(market, number):
    start = datetime.fromisoformat("2026-12-21T00:00+02:00") + timedelta(hours=number)
    end = start + timedelta(hours=1)
    market.do(metering.SetAdministeredPrice("UA-IPS", start, end, ONE, "a storm"))


def plan(market, number):
    market.do(terms.SubmitPlan(DAY, "UA-IPS", [ONE] * 24), add_participant(market, number))


def statement(market, number):
    """Issued for yesterday, and objected to."""
    issuing, who = market.exchange.segment(Issuing), add_participant(market, number)
    job = facts.Job(date(2026, 12, 19), "intraday", date(2026, 12, 19))
    if not number:
        issuing.state.days[job.day] = {job.market: {}}
    issuing.fell_due(facts.StatementsDue(job.day, job))
    participant, totals = market.exchange.roster.number(who), facts.Totals(energy=100)
    compiled = facts.Compiled(participant, 1, Decimal(20), totals, Taken(), "{}", None)
    dates = Timetable(date(2027, 1, 4), *[(date(2027, 1, 5), date(2027, 1, 6))] * 2)
    market.do(facts.IssueStatement(job, compiled, dates))
    issuing.finished(facts.StatementsFinished(job.day, job))
    market.do(ObjectToStatement(job.day, job.market, "it is wrong"), who)


def crowded(add, count):
    market = Market()
    for number in range(count):
        add(market, number)
    return market
