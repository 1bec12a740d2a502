import pytest

from tests.support.market import EVE, ns
from wattbook.calendar import Calendar
from wattbook.records import Event, Refusal
from wattbook.refusals import RULES, explain
from wattbook.rulebook import load_rulebook

CALENDAR = Calendar(load_rulebook("ukraine"))
OUR_OWN_LIMITS = {Refusal.MARKET_FULL, Refusal.TOO_MANY_ORDERS}


def words(refusal, needed=0, allowed=0, contract="2026-12-21:H10"):
    key = CALENDAR.parse(f"UA-IPS:{contract}").key
    event = Event.new(reason=refusal, needed=needed, allowed=allowed, contract=key)
    return explain(event, CALENDAR, ns(EVE))


@pytest.mark.parametrize("refusal", sorted(set(Refusal) - {Refusal.NONE} - OUR_OWN_LIMITS))
def test_every_refusal_of_an_order_cites_its_rule(refusal):
    assert words(refusal).endswith(f" (rule {RULES[refusal]})")


@pytest.mark.parametrize(
    ("refusal", "needed", "allowed", "text"),
    [
        (Refusal.INVALID_TICK, 1, 0, "the price must be a multiple of 0.01"),
        (Refusal.INVALID_TICK, 0, 100, "the quantity must be a multiple of 0.1 MW"),
        (Refusal.INVALID_QUANTITY, 100, 10**7, "from 0.1 to 10000.0 MW"),
        (Refusal.PRICE_OUT_OF_RANGE, -1, 0, "from -0.01 to 0.00"),
        (Refusal.TRADE_LIMIT_EXCEEDED, 1, -5, "0.01 UAH with fee and VAT; 0.00 is left"),
        (Refusal.SALE_LIMIT_EXCEEDED, 2000, -100, "sells 2.0 MW; your sale limit leaves 0.0 MW"),
        (Refusal.TOO_MANY_ORDERS, 0, 1000, "you may have 1,000 orders open"),
        (Refusal.BASKET_REJECTED, 2, 0, "order 2 of this basket was rejected"),
        (Refusal.STALE_REVISION, 1, 2, "at revision 2, not 1"),
    ],
)
def test_a_refusal_gives_its_figures(refusal, needed, allowed, text):
    assert text in words(refusal, needed, allowed)


@pytest.mark.parametrize(
    ("contract", "text"),
    [
        ("2026-12-22:H01", "opens at 2026-12-21T15:00:00+02:00"),
        ("2026-12-20:H18", "has closed; it was 2026-12-20T16:00:00+02:00"),
        ("2026-12-20:BASE", "has closed; it was 2026-12-19T23:00:00+02:00"),
        ("2026-12-21:H10", "its hours have been moved"),
    ],
)
def test_a_closed_gate_says_why(contract, text):
    assert text in words(Refusal.GATE_CLOSED, contract=contract)
