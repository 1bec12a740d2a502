"""The TSO's limits on intraday sales (Trading Rules 3.5.4(6) and 3.5.5)."""

from datetime import date, timedelta

from msgspec import Struct

from engine.engine import POSITION_DAYS, Engine
from risk.limits import LimitSource, SaleLimitSet
from wattbook import units
from wattbook.contracts import Contract
from wattbook.errors import InputError
from wattbook.in_force import InForce
from wattbook.messages.funds import SetSaleLimit
from wattbook.participants import Roster
from wattbook.segments import Decision, Segment, Stamp, applies, decides

# The ring of positions also holds yesterday and today, and one day is being cleared.
DAYS_AHEAD = POSITION_DAYS - 3


class LimitsState(Struct):
    # By participant and column of the kernel's positions.
    days: dict[date, dict[tuple[int, int], dict[LimitSource, int]]] = {}


class SaleLimits(Segment[LimitsState]):
    def __init__(self, in_force: InForce, roster: Roster, engine: Engine) -> None:
        self.state = LimitsState()
        self._in_force = in_force
        self._roster = roster
        self._engine = engine

    @decides
    def set_limit(self, request: SetSaleLimit, stamp: Stamp) -> Decision:
        calendar = self._in_force.calendar
        participant = self._roster.number(request.participant)
        contract = calendar.parse(request.contract)
        if not 0 <= (contract.day - calendar.day_of(stamp.time_ns)).days <= DAYS_AHEAD:
            raise InputError(f"a sale limit is for today or one of the next {DAYS_AHEAD} days")
        limit_kw = None if request.quantity is None else units.limit_kw(request.quantity)
        return Decision([SaleLimitSet(participant, contract.key, limit_kw)])

    @applies
    def limit_set(self, fact: SaleLimitSet) -> None:
        contract, days = Contract.from_key(fact.contract), self.state.days
        for day in [day for day in days if day <= contract.day - timedelta(POSITION_DAYS)]:
            del days[day]
        span = self._engine.position_span(contract)
        ceilings_kw = self._engine.positions()["sale_ceiling_kw"][fact.participant]
        for column in range(span.start, span.stop):
            limits = days.setdefault(contract.day, {}).setdefault((fact.participant, column), {})
            limits.pop(fact.source, None)
            if fact.source == "tso":
                # The day-ahead limit was the TSO's too, and this is its later word.
                limits.pop("auction", None)
            if fact.limit_kw is not None:
                limits[fact.source] = fact.limit_kw
            ceilings_kw[column] = min(limits.values(), default=-1) + 1
