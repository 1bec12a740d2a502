"""A rejection in words: what was wrong, what would do, and the rule (Trading Rules 3.5.6)."""

from decimal import Decimal

from wattbook import units
from wattbook.calendar import Calendar
from wattbook.contracts import Contract
from wattbook.records import Event, Flag, Flaw, Refusal
from wattbook.rulebook import Rulebook
from wattbook.units import power_text, price_text

# Paragraphs of the Day-Ahead and Intraday Market Rules, unless another document is named.
RULES = {
    Refusal.NO_IMBALANCE_AGREEMENT: "3.5.4(1)",
    Refusal.ACCESS_CLOSED: "3.5.4(2)",
    Refusal.NO_MARKET_AGREEMENT: "3.5.4(3)",
    Refusal.INVALID_TICK: "3.5.4(4)",
    Refusal.INVALID_QUANTITY: "3.5.4(4)",
    Refusal.INVALID_ORDER: "3.5.4(4)",
    Refusal.UNKNOWN_CONTRACT: "3.5.4(4)",
    Refusal.INSUFFICIENT_FUNDS: "3.5.4(5)",
    Refusal.SALE_LIMIT_EXCEEDED: "3.5.4(6)",
    Refusal.PRICE_OUT_OF_RANGE: "3.5.4(7)",
    Refusal.TRADE_LIMIT_EXCEEDED: "Market Design 11.1",
    Refusal.GATE_CLOSED: "3.5.1",
    Refusal.UNKNOWN_ORDER: "3.5.3",
    Refusal.STALE_REVISION: "3.5.3",
    Refusal.DUPLICATE_ORDER: "3.5.7",
    Refusal.HALTED: "Market Design 11.8",
    Refusal.MAINTENANCE: "3.5.2",
    Refusal.ALREADY_ACTIVE: "3.5.9",
    Refusal.ALREADY_INACTIVE: "3.5.9",
    Refusal.BASKET_REJECTED: "3.5.6",
    Refusal.IN_DEFAULT: "Market Design 11.7",
}

_DUST = Decimal("1e-12")

_PLAIN = {
    Refusal.NO_IMBALANCE_AGREEMENT: "your imbalance agreement with the TSO is not being fulfilled",
    Refusal.ACCESS_CLOSED: "your access to the market is closed; ask the market operator",
    Refusal.NO_MARKET_AGREEMENT: "you have no valid purchase and sale agreement for this market",
    Refusal.IN_DEFAULT: "an invoice of yours is overdue; pay it into your escrow to trade again",
    Refusal.HALTED: "the operator has halted trading in this contract",
    Refusal.MAINTENANCE: "the market is under maintenance, and orders can only be withdrawn",
    Refusal.ALREADY_ACTIVE: "this order is active already",
    Refusal.ALREADY_INACTIVE: "this order is inactive already",
    Refusal.UNKNOWN_CONTRACT: (
        "this market has no such contract; write ZONE:DAY:PERIOD as list_contracts shows them"
    ),
    Refusal.UNKNOWN_ORDER: "you have no open order with this id: it may have traded or ended",
    Refusal.DUPLICATE_ORDER: "you have already used this id, and that order was not entered again",
    Refusal.MARKET_FULL: "the market holds as many orders as it can; try again later",
}

_FLAWS = {
    Flaw.AON_NOT_BLOCK: "all-or-none is for blocks; for a single period use fok",
    Flaw.CANNOT_REST: "an ioc, fok or linked order never rests, so it takes no peak and no expiry",
    Flaw.ICEBERG_BLOCK: "a block trades all or none, so it cannot be an iceberg",
    Flaw.PEAK: "an iceberg needs a peak_quantity above 0 and no larger than its quantity",
    Flaw.PEAK_DELTA: "peak_price_delta must be zero or less for a buy, and zero or more for a sell",
    Flaw.EXPIRY: "expires_at has passed",
    Flaw.LINKED_TWICE: "each order of a linked basket must be in another contract",
    Flaw.LINKED_NOT_FOK: "the orders of a linked basket fill whole or not at all, so none is ioc",
    Flaw.GROUP_TOO_LARGE: f"together these orders exceed {units.MAX_LOTS:,} quantity ticks",
}


def plain_words(refusal: Refusal) -> str:
    return _PLAIN[refusal]


def shortfall(needed: int, allowed: int, rules: Rulebook, what: str) -> str:
    need = units.cents_up(units.money(needed, rules.vat_percent))
    # `allowed` was rounded down to a money unit before VAT: undo that before the cents.
    free = units.cents_down(units.money(max(allowed, 0) + 1, rules.vat_percent) - _DUST)
    return f"needs {need:,} {rules.currency} with fee and VAT; {free:,} is {what}"


def explain(event: Event, calendar: Calendar, time_ns: int) -> str:
    refusal = Refusal(event.reason)
    text = _PLAIN.get(refusal) or _with_figures(refusal, event, calendar, time_ns)
    return f"{text} (rule {RULES[refusal]})" if refusal in RULES else text


def _with_figures(refusal: Refusal, event: Event, calendar: Calendar, time_ns: int) -> str:
    needed, allowed, rules = event.needed, event.allowed, calendar.rules
    match refusal:
        case Refusal.INVALID_ORDER if needed == Flaw.TOO_MANY_SLICES:
            return (
                f"an iceberg has at most {rules.limits.iceberg_slices:,} slices; "
                f"for this quantity, enter one with a peak_quantity of {power_text(allowed)} MW "
                "or more"
            )
        case Refusal.INVALID_ORDER:
            return _FLAWS[Flaw(needed)]
        case Refusal.BASKET_REJECTED:
            return f"order {needed} of this basket was rejected, and so all are"
        case Refusal.TOO_MANY_ORDERS if needed == Flag.QUOTE:
            return f"you may have {allowed:,} sides of quotes open; withdraw some first"
        case Refusal.TOO_MANY_ORDERS:
            return f"you may have {allowed:,} orders open; cancel some first"
        case Refusal.INVALID_TICK if needed:
            return f"the price must be a multiple of {price_text(needed)}"
        case Refusal.INVALID_TICK:
            return f"the quantity must be a multiple of {power_text(allowed)} MW"
        case Refusal.INVALID_QUANTITY:
            return f"the quantity must be from {power_text(needed)} to {power_text(allowed)} MW"
        case Refusal.PRICE_OUT_OF_RANGE:
            return f"the price must be from {price_text(needed)} to {price_text(allowed)}"
        case Refusal.INSUFFICIENT_FUNDS | Refusal.TRADE_LIMIT_EXCEEDED:
            what = "free" if refusal == Refusal.INSUFFICIENT_FUNDS else "left of your trade limit"
            return f"this order {shortfall(needed, allowed, rules, what)}"
        case Refusal.SALE_LIMIT_EXCEEDED:
            room = power_text(max(allowed, 0))
            return f"this order sells {power_text(needed)} MW; your sale limit leaves {room} MW"
        case Refusal.STALE_REVISION:
            return f"the order is at revision {allowed}, not {needed}; look at it again"
        case Refusal.GATE_CLOSED:
            return _gate_text(Contract.from_key(event.contract), calendar, time_ns)
    raise ValueError(f"no words for {refusal.name}")


def _gate_text(contract: Contract, calendar: Calendar, time_ns: int) -> str:
    name = calendar.name(contract.key)
    opens_ns, closes_ns = calendar.trading_window(contract)
    if time_ns < opens_ns:
        return f"{name} opens at {calendar.local(opens_ns).isoformat()} at the earliest"
    if time_ns >= closes_ns:
        return f"the gate of {name} has closed; it was {calendar.local(closes_ns).isoformat()}"
    return f"{name} is not open: it waits for the day-ahead auction, or its hours have been moved"
