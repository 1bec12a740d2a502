"""What the pre-trade checks know of each participant."""

from enum import IntEnum

from wattbook.layout import I64, Record

# `Account.earned` carries over at this many money units: sales have no bound of their own.
CARRY = 2**61
NO_TRADE_LIMIT = 2**62


class Bar(IntEnum):
    """The bits of `Account.bars`: conditions 1 to 3 of Trading Rules 3.5.4, where they fail."""

    NO_IMBALANCE_AGREEMENT = 1
    ACCESS_CLOSED = 2
    NO_MARKET_AGREEMENT = 4
    SUSPENDED_FOR_SALES = 8  # closes access for a time (3.2.13)
    IN_DEFAULT = 16  # an invoice is overdue (Market Design 11.7)


class Account(Record):
    """Money units before VAT. Energy and fee bear the same VAT, so it is taken off `cover` once,
    and the check of each order needs no division."""

    bars: I64
    cover: I64  # what the escrow can pay for, less what the other markets have taken
    trade_limit: I64
    reserved: I64  # for open orders
    spent: I64  # on trades and fees whose delivery day is not yet paid
    earned: I64  # likewise
    earned_carries: I64
    fees: I64  # the part of `spent` that is fees


class Position(Record):
    """One participant's power in one zone, over one of the market's shortest periods."""

    offered_kw: I64  # in open sell orders
    net_sold_kw: I64  # sold less bought
    sold_kw: I64
    sale_ceiling_kw: I64  # one more than the TSO's limit, so that zero means no limit
