"""How an auction ends: its trades, the escrow, and the intraday sale limits."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date

from clearing.auction.days import Auctions
from clearing.auction.facts import AuctionCleared, AuctionStaged, AuctionTrade, Stage
from clearing.notices.addresses import Announced
from risk.funds import Charged, EscrowHeld
from risk.limits import LimitSource, SaleLimitSet
from wattbook import units
from wattbook.auction import Result
from wattbook.log import Fact
from wattbook.messages.auction import AuctionFill, AuctionResult
from wattbook.records import Side
from wattbook.segments import Decision


def book_result(auctions: Auctions, day: date, result: Result, time_ns: int) -> Decision:
    calendar, auction, minutes = (
        auctions.in_force.calendar,
        auctions.on(day),
        auctions.rules.minutes,
    )
    by_code = {str(entered.code): (owner, entered) for owner, entered in auctions.admitted(day)}
    markets = {
        (each.zone, each.period): (auctions.contract(day, each.zone, each.period).key, each.price)
        for each in result.prices
    }
    trades: dict[int, list[AuctionTrade]] = defaultdict(list)
    fills: dict[int, list[AuctionFill]] = defaultdict(list)
    for outcome in result.outcomes:
        participant, entered = by_code[outcome.order_id]
        order, power_kw = entered.order, outcome.accepted_kw
        contract, price = markets[order.zone, outcome.period]
        if power_kw and price is not None:
            side = Side[order.side.upper()]
            terms = contract, side, price, power_kw, entered.fee, entered.border is not None
            trade = AuctionTrade(participant, entered.code, *terms)
            trades[participant].append(trade)
        shown = power_kw / units.KW_PER_MW, None if price is None else price / units.PRICE_SCALE
        fill = AuctionFill(order.order_id, calendar.name(contract), order.side, *shown, outcome.why)
        fills[participant].append(fill)
    cleared = AuctionCleared(
        day, minutes, result.prices, result.flows,
        [trade for participant in sorted(trades) for trade in trades[participant]],
        result.welfare, result.gap, result.congestion_income, result.demand_weighted_prices,
    )  # fmt: skip
    decision = Decision([cleared])
    for participant in sorted(fills):
        charged = _charge(participant, trades[participant], minutes)
        decision.facts += EscrowHeld(participant, -auction.held[participant]), charged
        payable = units.money(charged.spent, calendar.rules.vat_percent)
        receivable = units.money(charged.earned, calendar.rules.vat_percent)
        notice = AuctionResult(day, fills[participant], payable, receivable)
        decision.notices.append((participant, notice))
    decision.facts += _intraday_limits(auctions, day, trades, time_ns)
    return decision


def cancellation(auctions: Auctions, day: date, why: str, time_ns: int) -> Decision:
    """Nothing trades. Escrow is freed, and the day-ahead sale limits pass whole to intraday."""
    auction, nothing = auctions.on(day), units.money(0)
    stage = Stage("cancelled", time_ns, why=why)
    text = f"The day-ahead auction for {day} is cancelled: {why}. Its orders have ended."
    decision = Decision([AuctionStaged(day, stage), Announced(text)])
    for participant, orders in auction.orders.items():
        decision.facts.append(EscrowHeld(participant, -auction.held[participant]))
        if orders:
            decision.notices.append((participant, AuctionResult(day, [], nothing, nothing, why)))
    decision.facts += _intraday_limits(auctions, day, {}, time_ns)
    return decision


def _charge(participant: int, trades: list[AuctionTrade], minutes: int) -> Charged:
    """Each side is netted over the day: a block's limit holds for its average price."""
    paid, fees = Counter[Side](), 0
    for trade in trades:
        kw_quarters = trade.power_kw * minutes // 15
        paid[trade.side] += kw_quarters * (trade.price if trade.side == Side.BUY else -trade.price)
        fees += kw_quarters * trade.fee
    spent, earned = (sum(max(sign * each, 0) for each in paid.values()) for sign in (1, -1))
    return Charged(participant, spent + fees, earned)


def _intraday_limits(
    auctions: Auctions, day: date, trades: dict[int, list[AuctionTrade]], time_ns: int
) -> Iterator[Fact]:
    """What the trades leave of each day-ahead limit (Trading Rules 3.5.4(6))."""
    # A day that is over may have lost its place in the ring of positions.
    if day < auctions.in_force.calendar.day_of(time_ns):
        return
    source: LimitSource = "auction" if auctions.in_force.has_safeguards else "tso"
    for participant, limits_kw in auctions.on(day).sale_limits_kw.items():
        left_kw = Counter(limits_kw)
        for trade in trades.get(participant, ()):
            left_kw[trade.contract] += trade.power_kw if trade.side == Side.BUY else -trade.power_kw
        for contract in limits_kw:
            yield SaleLimitSet(participant, contract, max(left_kw[contract], 0), source)
