"""The TSO's side of the office. Each test gives the lines that the month's worker would.

|                | statements | debtors' invoices, paid | creditors' invoices, paid |
| December 2026  | 5 January  | 14th, 21st              | 21st, 28th                |
| January 2027   | 3 February | 12th, 19th              | 19th, 26th                |
"""

from datetime import date
from decimal import Decimal

from clearing.imbalance.facts import MonthWorkedOut, ScheduleMonth
from clearing.imbalance.model import Line
from clearing.imbalance.months import Months
from clearing.imbalance.worker import month_timetable
from clearing.settlement.money import cents_of
from tests.money.office import Office
from wattbook.messages.imbalance import GetMonth, MonthlyInvoice, SettleMonth
from wattbook.messages.metering import MeterDay, SubmitMeterData

DECEMBER, JANUARY, FEBRUARY = date(2026, 12, 1), date(2027, 1, 1), date(2027, 2, 1)


def imbalance(amount):
    """At 100.00 a MWh, so a kopiyka is 100 Wh."""
    cents = cents_of(Decimal(amount))
    return Line("imbalance_short" if cents < 0 else "imbalance_long", cents * 100, cents)


class Tso(Office):
    def __init__(self, time="12-31 23:00", **changes):
        super().__init__(time, **{"last_gate": time} | changes)

    @property
    def months(self):
        return self.exchange.segment(Months)

    def until(self, time):
        events = super().until(time)
        for month in self.months.to_schedule():
            self.do(ScheduleMonth(month, month_timetable(self.rules, month).netting))
        return events

    def read_meter(self, month=DECEMBER):
        """Each reading differs from the last, so it counts as new data."""
        energy = [Decimal(self.exchange.last_number)]
        self.do(SubmitMeterData([MeterDay("ann", "UA-IPS", month.replace(day=2), energy, energy)]))

    def work_out(self, month=DECEMBER, price=100, traded_wh=None, problems=(), **amounts):
        """Settle a month that is over, with each participant's imbalance before VAT."""
        if month not in self.months.to_settle():
            self.do(SettleMonth(month))
        number, timetable = self.exchange.roster.number, month_timetable(self.rules, month)
        lines = {number(who): [imbalance(amount)] for who, amount in amounts.items()}
        figures = lines, traded_wh or {}, price * 100
        self.do(MonthWorkedOut(month, timetable, list(problems), *figures))

    def month(self, month=DECEMBER, who=None):
        return self.ask(GetMonth(month), who)

    def invoices(self, who):
        told = self.told(who, MonthlyInvoice)
        return [(f"{n.time:%m-%d}", n.stage, n.amount, n.from_cover, n.unpaid) for n in told]


def december_ended(**changes):
    tso = Tso(**changes)
    tso.read_meter()
    tso.until("01-01 00:00")
    return tso


def december_stated(**changes):
    """Ann was short and Bob long, by 10 MWh at 100.00: 1,200.00 with VAT."""
    tso = december_ended(**changes)
    tso.work_out(ann=-1000, bob=1000)
    return tso
