"""When a delivery day is netted, invoiced and paid (Market Design 11.7)."""

from collections.abc import Callable
from datetime import date
from functools import cache

from msgspec import Struct

from wattbook.calendar import ONE_DAY
from wattbook.rulebook import Rulebook
from wattbook.rules.settlement import Settlement


class Timetable(Struct):
    netting: date
    debtor: tuple[date, date]  # the invoice, and its payment
    creditor: tuple[date, date]


@cache
def _public_holidays(country: str, year: int) -> frozenset[date]:
    from holidays import country_holidays

    return frozenset(country_holidays(country, years=year) if country else ())


def business_day(rules: Settlement, day: date, count: int) -> date:
    """The `count`th business day after `day`."""
    while count:
        day += ONE_DAY
        is_holiday = day in _public_holidays(rules.country, day.year) or day in rules.extra_holidays
        if day.weekday() < 5 and not is_holiday:
            count -= 1
    return day


def working_days(rules: Rulebook | None) -> Callable[[date], bool]:
    """With no rulebook there are no holidays."""
    if rules is None:
        return lambda day: day.weekday() < 5
    return cache(lambda day: business_day(rules.settlement, day - ONE_DAY, 1) == day)


def timetable(rules: Settlement, day: date) -> Timetable:
    def dates(invoice: int, payment: int) -> tuple[date, date]:
        return business_day(rules, day, invoice), business_day(rules, day, invoice + payment)

    return Timetable(
        business_day(rules, day, rules.netting_day),
        dates(rules.debtor_invoice_day, rules.debtor_payment_days),
        dates(rules.creditor_invoice_day, rules.creditor_payment_days),
    )
