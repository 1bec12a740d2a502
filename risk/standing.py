"""Why a participant is barred, as the markets outside the kernel tell it."""

from risk.accounts import Bar
from wattbook.errors import RefusedError
from wattbook.records import Refusal
from wattbook.refusals import plain_words

_CONDITIONS = (
    (Bar.NO_IMBALANCE_AGREEMENT, Refusal.NO_IMBALANCE_AGREEMENT, "3.2.7(1)"),
    (Bar.ACCESS_CLOSED | Bar.SUSPENDED_FOR_SALES, Refusal.ACCESS_CLOSED, "3.2.7(2)"),
    (Bar.NO_MARKET_AGREEMENT, Refusal.NO_MARKET_AGREEMENT, "3.2.7(3)"),
    (Bar.IN_DEFAULT, Refusal.IN_DEFAULT, "Market Design 11.7"),
)


def refusal_for(bars: int) -> RefusedError | None:
    """The first condition that fails, with its rule for the day-ahead market."""
    for bar, refusal, rule in _CONDITIONS:
        if bars & bar:
            return RefusedError(refusal.name.lower(), plain_words(refusal), rule)
    return None
