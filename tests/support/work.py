"""Work counted in lines of Python, which no busy machine can disturb."""

import sys
from datetime import date
from decimal import Decimal

from stdnum.eu.eic import calc_check_digit

from wattbook.messages.forward import RegisterUnit
from wattbook.segments import Stamp

DAY = date(2026, 12, 22)


def lines_run(action):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += event == "line"
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    finally:
        sys.settrace(before)
    return count


def contract(periods, day=DAY):
    return f"UA-IPS:{day}:{periods}"


def eic(number):
    codes = (stem + calc_check_digit(stem) for stem in (f"62W{c}{number:011}" for c in "AB"))
    return next(code for code in codes if not code.endswith("-"))


def add_unit(market, number, owner="ann"):
    market.do(RegisterUnit(f"G{number}", owner, eic(number), "UA-IPS", "gas", Decimal(100)))


def add_participant(market, number):
    market.exchange.admit(f"p{number}", Decimal(10**6))
    return f"p{number}"


def stamp_of(exchange, who=None):
    return Stamp(exchange.time_ns, 0, None if who is None else exchange.roster.number(who))
