"""The market in which every pattern begins: its members, its books and the crowd's orders."""

import math
from datetime import date, datetime, time
from itertools import combinations
from typing import cast

import numpy as np

from bench.load.script import Numbers
from wattbook.binary import Records
from wattbook.calendar import ONE_DAY, Calendar
from wattbook.records import Action, Command, Side
from wattbook.rulebook import DayAhead, load_rulebook
from wattbook.units import PRICE_SCALE

RULES = "ukraine"
CALENDAR = Calendar(load_rulebook(RULES))
AUCTION = cast(DayAhead, CALENDAR.rules.auction)
LOT_KW = CALENDAR.rules.lot_kw
ORDERS_EACH = CALENDAR.rules.limits.open_orders_each
ZONE, OTHER_ZONE = (zone.name for zone in CALENDAR.rules.zones)
DAY = date(2026, 12, 21)
NEXT_DAY = DAY + ONE_DAY
OPENING = CALENDAR.local(CALENDAR.at(DAY - ONE_DAY, CALENDAR.rules.intraday.opens_at))

# The crowd's orders, which rest throughout, are all in one book: the deepest that they can make.
CROWD_BOOK = f"{ZONE}:{DAY}:H13"
# Where the costly member and the quiet one meet. It stays open after the crowd's gate.
ARENA = f"{ZONE}:{DAY}:H20"
SIDE_BOOK = f"{ZONE}:{DAY}:H21"
BLOCK_BOOK = f"{ZONE}:{DAY}:H19-H22"

# The quiet member trades between everyone else's bids and asks.
BEST_BID, QUIET_BID, QUIET_PRICE, BEST_ASK = 3_000, 3_500, 4_000, 5_000
ABOVE_EVERY_ASK = 9_000

OPERATOR, QUIET, PARTNER, BUYER, SELLER = "operator", "quiet", "partner", "buyer", "seller"
EXTRAS = [f"extra-{number}" for number in range(4)]
# The member of the crowd who acts when a pattern needs one with many orders.
HOLDER = "crowd-0"

_LEAST_CROWD = 4


def on_the_day(clock: time) -> datetime:
    return CALENDAR.local(CALENDAR.at(DAY, clock))


def block_contracts(count: int) -> list[str]:
    runs = [f"H{first:02}-H{last:02}" for first, last in combinations(range(1, 25), 2)]
    return [f"{zone}:{DAY}:{run}" for zone in (ZONE, OTHER_ZONE) for run in runs][:count]


def one_price(count: int) -> Numbers:
    return np.full(count, BEST_ASK * PRICE_SCALE)


def distinct_prices(count: int) -> Numbers:
    return BEST_ASK * PRICE_SCALE + np.arange(count)


def sells(contract: str, prices: Numbers, lots: int = 1) -> Records:
    """Prices are in hundredths. The ids count from 0."""
    orders = np.zeros(len(prices), Command.dtype)
    orders["action"], orders["side"] = Action.NEW, Side.SELL
    orders["contract"] = CALENDAR.parse(contract).key
    orders["price"], orders["power_kw"] = prices, lots * LOT_KW
    orders["client_id"] = np.arange(len(prices)).astype("S10")
    return orders


def crowd(resting: int) -> dict[str, int]:
    """How many orders each of its members holds."""
    members = max(math.ceil(resting / ORDERS_EACH), _LEAST_CROWD)
    return {f"crowd-{number}": len(range(number, resting, members)) for number in range(members)}


def crowd_orders(count: int) -> Records:
    """Bids and asks by turns, each at a price of its own."""
    ticks_away = np.arange(count) // 2
    orders = sells(CROWD_BOOK, BEST_ASK * PRICE_SCALE + ticks_away)
    bids = orders[::2]
    bids["side"], bids["price"] = Side.BUY, BEST_BID * PRICE_SCALE - ticks_away[::2]
    return orders
