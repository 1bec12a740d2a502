"""How much one message may hold. A message is decided in one piece, while the market waits.

The gateway asks this before a request is decided. It is no part of deciding, so an old log with
a larger message in it still verifies.
"""

from collections.abc import Iterable
from itertools import accumulate

from clearing.registry.daily import contract_named
from wattbook.calendar import Calendar
from wattbook.errors import RefusedError
from wattbook.log import Tagged
from wattbook.messages.auction import CancelAuctionOrders, SubmitAuctionOrders
from wattbook.messages.balancing import SubmitBalancingBids
from wattbook.messages.forward import RegisterBilaterals
from wattbook.messages.nominations import SubmitSchedule

MAX_BILATERAL_PERIODS = 2_400
MAX_AUCTION_ORDERS, MAX_AUCTION_STEPS = 500, 2_400
MAX_BID_PERIODS = 4_800
MAX_SCHEDULE_CHARACTERS = 200_000


def check_size(request: Tagged, calendar: Calendar) -> None:
    def periods(contract_name: str) -> int:
        quarters = contract_named(calendar, contract_name).quarters
        return quarters * 15 // min(calendar.rules.period_minutes)

    match request:
        case RegisterBilaterals():
            sizes = (periods(line.contract) for line in request.contracts)
            _check(sizes, MAX_BILATERAL_PERIODS, "periods of contracts")
        case SubmitBalancingBids():
            sizes = (periods(bid.contract) for bid in request.bids)
            _check(sizes, MAX_BID_PERIODS, "periods of bids")
        case SubmitAuctionOrders():
            _check([len(request.orders)], MAX_AUCTION_ORDERS, "orders")
            _check((len(order.steps) for order in request.orders), MAX_AUCTION_STEPS, "steps")
        case CancelAuctionOrders():
            _check([len(request.order_ids)], MAX_AUCTION_ORDERS, "order ids")
        case SubmitSchedule():
            _check([len(request.document)], MAX_SCHEDULE_CHARACTERS, "characters of a schedule")


def _check(sizes: Iterable[int], most: int, what: str) -> None:
    if any(so_far > most for so_far in accumulate(sizes)):
        problem = f"one message takes at most {most:,} {what}; send them in several messages"
        raise RefusedError("too_large", problem)
