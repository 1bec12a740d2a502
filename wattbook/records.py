"""The commands that go into the matching kernel and the events that come out.

The journal stores both exactly as they are laid out here, so a field never moves and a number in
an enumeration never changes its meaning.
"""

from enum import IntEnum
from typing import Annotated

from wattbook.layout import I32, I64, U8, U16, U32, ClientId, Record, Shares

# What a price or quantity becomes when no whole number of hundredths or kW can hold it.
OFF_TICK = -(2**31)
TOO_LARGE = 2**31 - 1
EVERY_PARTICIPANT = 0xFFFF
# An actor is a token's id. A session whose orders end with it sets higher bits too.
TOKEN_BITS = 20
TOKEN_MASK = (1 << TOKEN_BITS) - 1


class Side(IntEnum):
    BUY = 0
    SELL = 1


class Execution(IntEnum):
    LIMIT = 0
    IOC = 1
    FOK = 2
    AON = 3


class Action(IntEnum):
    NEW = 1
    MODIFY = 2
    CANCEL = 3
    DEACTIVATE = 4
    ACTIVATE = 5
    GROUP = 6  # a basket or a mass quote: its `legs` follow it as NEW commands
    # Only the exchange itself issues the actions from 64 up.
    CLOSE_CONTRACT = 64
    EXPIRE = 65
    CANCEL_MANY = 66
    DEACTIVATE_MANY = 67
    REVIEW = 68  # deactivate every order that could not be entered now
    EMPTY_CLOSED = 69  # cancel the orders that are left in books whose gate has closed
    TRIM = 70  # deactivate a participant's orders that are past a limit, newest first


class Grouping(IntEnum):
    """The `mode` of a GROUP."""

    INDEPENDENT = 0
    ALL_OR_NONE = 1
    LINKED = 2
    QUOTES = 3  # a leg with no quantity only withdraws the quotes in its contract


class Scope(IntEnum):
    """The `mode` of CANCEL_MANY and DEACTIVATE_MANY."""

    MARKET = 0
    ZONE = 1
    CONTRACT = 2
    SESSION = 3


class Happened(IntEnum):
    ACCEPTED = 1
    REJECTED = 2
    MODIFIED = 3
    CANCELLED = 4
    TRADED = 5
    REFILLED = 6
    DEACTIVATED = 7
    ACTIVATED = 8
    GROUP_DONE = 9


class Flag(IntEnum):
    REPLY = 1  # the direct answer to its command
    AGGRESSOR = 2  # the incoming side of a trade
    INACTIVE = 4
    QUOTE = 8


class Reason(IntEnum):
    """Why an order left the book. The lower-case name is what a trader sees."""

    NONE = 0
    REQUESTED = 1
    IOC_REMAINDER = 2
    FOK_KILLED = 3
    GATE_CLOSED = 4
    SELF_TRADE = 5
    EXPIRED = 6
    MASS_CANCEL = 7
    OPERATOR = 8
    DISCONNECTED = 9
    REPLACED = 10
    HALTED = 11
    SUSPENDED = 12
    RULES_CHANGED = 13
    MATCH_LIMIT = 14
    SALE_LIMIT = 15
    TRADE_LIMIT = 16
    MONEY_OWED = 17


class Refusal(IntEnum):
    """Why a command was rejected. The lower-case name is the code that a trader sees."""

    NONE = 0
    NO_IMBALANCE_AGREEMENT = 1
    ACCESS_CLOSED = 2
    NO_MARKET_AGREEMENT = 3
    INVALID_TICK = 4
    INVALID_QUANTITY = 5
    INVALID_ORDER = 6
    INSUFFICIENT_FUNDS = 7
    SALE_LIMIT_EXCEEDED = 8
    PRICE_OUT_OF_RANGE = 9
    TRADE_LIMIT_EXCEEDED = 10
    GATE_CLOSED = 11
    UNKNOWN_CONTRACT = 12
    UNKNOWN_ORDER = 13
    DUPLICATE_ORDER = 14
    STALE_REVISION = 15
    MARKET_FULL = 16
    TOO_MANY_ORDERS = 17
    HALTED = 18
    MAINTENANCE = 19
    ALREADY_ACTIVE = 20
    ALREADY_INACTIVE = 21
    BASKET_REJECTED = 22
    IN_DEFAULT = 23


class Flaw(IntEnum):
    """What is wrong with an INVALID_ORDER, given as its `needed`."""

    AON_NOT_BLOCK = 0
    CANNOT_REST = 1
    ICEBERG_BLOCK = 2
    PEAK = 3
    PEAK_DELTA = 4
    EXPIRY = 5
    LINKED_TWICE = 6
    LINKED_NOT_FOK = 7
    GROUP_TOO_LARGE = 8
    TOO_MANY_SLICES = 9  # `allowed` is the least peak that would do


class Command(Record):
    action: U8
    side: U8
    execution: U8
    mode: U8
    legs: U16
    participant: U16
    actor: U32  # who gave the command
    revision: U32  # 0 matches any
    price: I32
    power_kw: I32
    peak_kw: I32
    peak_delta: I32
    expires_ns: I64
    contract: I64
    spare: I64
    client_id: ClientId
    reason: Annotated[U8, Shares("execution")]
    session: Annotated[U32, Shares("revision")]
    # A later slice of a sweep: the newest order that it may touch, and where it goes on.
    sweep_id: Annotated[I64, Shares("peak_kw")]
    last_order_id: Annotated[I64, Shares("expires_ns")]
    from_participant: Annotated[I32, Shares("price")]
    from_rank: Annotated[I64, Shares("spare")]


class Event(Record):
    """One thing that happened to one participant's order. A trade is two, resting side first."""

    happened: U8
    side: U8
    execution: U8
    reason: U8  # a Reason; in a rejection, a Refusal
    flags: U16
    participant: U16
    actor: U32
    command: U32  # the position of its command in the batch
    price: I32
    power_kw: I32  # what was ordered, traded or cancelled
    open_kw: I32  # what is left of the order afterwards
    shown_kw: I32  # how much of that the market sees
    revision: U32
    fee: I32  # hundredths per MWh
    seq: I64
    order_id: I64
    contract: I64
    client_id: ClientId
    peak_kw: I32
    peak_delta: I32
    expires_ns: I64
    trade_id: I64
    # A rejection's two figures: what was needed and what was allowed, or the two price caps.
    needed: Annotated[I64, Shares("expires_ns")]
    allowed: Annotated[I64, Shares("trade_id")]
    time_ns: Annotated[I64, Shares("actor")]  # only on the wire, over `actor` and `command`
    traded_ns: Annotated[I64, Shares("expires_ns")]
    legs_accepted: Annotated[I32, Shares("power_kw")]
    legs_rejected: Annotated[I32, Shares("open_kw")]
