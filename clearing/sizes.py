"""How much one message, and one slice of a gate's work, may hold."""

from collections.abc import Iterable
from itertools import accumulate

from clearing.registry.daily import contract_named
from wattbook.calendar import Calendar
from wattbook.errors import RefusedError
from wattbook.log import Tagged
from wattbook.messages.forward import RegisterBilaterals
from wattbook.rulebook import Rulebook
from wattbook.segments import Pace, Paused

_LINE_COST = 10


def check_size(request: Tagged, calendar: Calendar, most_periods: int) -> Paused[None]:
    """This is no part of deciding, so a log with a larger message in it still verifies."""
    if not isinstance(request, RegisterBilaterals):
        return
    periods, minutes, pace = 0, min(calendar.rules.period_minutes), Pace()
    for line in request.contracts:
        periods += contract_named(calendar, line.contract).quarters * 15 // minutes
        if periods > most_periods:
            most = f"one message takes at most {most_periods:,} periods of contracts"
            raise RefusedError("too_large", f"{most}; send them in several messages")
        if pace.is_due(_LINE_COST):
            yield


def slice_cost(rules: Rulebook, costs: Iterable[int]) -> int | None:
    """What a slice of work with these costs may come to. None if it is done in one step.

    Costs are in about microseconds. They decide where slices end, so they are part of the log's
    format. A log whose rulebook lacks `orders_at_once` has no slices.
    """
    most = rules.limits.on_work.get("orders_at_once")
    return most if most and any(so_far > most for so_far in accumulate(costs)) else None
