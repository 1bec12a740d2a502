"""Telling the operator and the TSO, unasked, of defaults and of a clock in doubt."""

import logging
from collections.abc import Callable

from clearing.imbalance.billing import Billing
from clearing.imbalance.facts import CoverMoved
from clearing.settlement.defaults import ArrearsSet, Defaults
from gateway import logs
from gateway.outbox import Askers
from gateway.sequencer import Sequencer
from wattbook.log import SYSTEM, Entry, Fact
from wattbook.messages.base import Reply
from wattbook.messages.debts import Debtors
from wattbook.outages import ClockDoubted


class Alerts:
    def __init__(self, sequencer: Sequencer, tell_staff: Callable[[Reply], None]) -> None:
        self._sequencer, self._exchange = sequencer, sequencer.exchange
        self._tell_staff = tell_staff

    def tell(self, entry: Entry, facts: list[Fact], askers: Askers) -> None:
        for fact in facts:
            if isinstance(fact, ArrearsSet):
                debtor = self._exchange.segment(Defaults).describe(fact)
                self._tell_staff(Debtors([debtor]))
                who, unpaid = debtor.participant, str(debtor.unpaid)
                logs.event("default", logging.WARNING, participant=who, unpaid=unpaid)
            elif isinstance(fact, CoverMoved) and fact.cents < 0 and entry.actor == SYSTEM:
                self._tell_staff(self._exchange.segment(Billing).cover_of(fact.participant))
            elif isinstance(fact, ClockDoubted):
                self.log_doubt()

    def log_doubt(self) -> None:
        advice = self._sequencer.timekeeper.advice(self._exchange.time_ns)
        logs.event("clock_in_doubt", logging.ERROR, advice=advice)

    def round_off(self) -> None:
        pass
