"""State that is kept by delivery day, in the market's shortest periods."""

from datetime import date
from functools import lru_cache
from typing import TypeAlias, TypeVar

from msgspec import Struct
from sortedcontainers import SortedDict

from wattbook.calendar import ONE_DAY, Calendar
from wattbook.contracts import FIRST_SHIFT, Contract
from wattbook.errors import RefusedError
from wattbook.in_force import InForce
from wattbook.log import Fact
from wattbook.memo import Memo
from wattbook.segments import Decision, Segment, Stamp, applies
from wattbook.units import NEVER

S = TypeVar("S", bound=Struct)
# kW by slot: the key of one of the market's shortest periods.
Profile: TypeAlias = dict[int, int]
# A slot's key holds its number twice, as its first and its last period.
_SLOT_STEP = (1 << FIRST_SHIFT) + 1

period_of = Memo(Contract.from_key).__getitem__
# A named block takes long to parse, and a request's size is checked before it is decided.
contract_named = lru_cache(maxsize=4096)(Calendar.parse)


def slots_of(calendar: Calendar, contract: Contract) -> list[int]:
    minutes = min(calendar.rules.period_minutes)
    each = contract.minutes // minutes
    first, last = (contract.first - 1) * each + 1, contract.last * each
    first_key = Contract(contract.zone, contract.day, minutes, first, first).key
    return [first_key + later * _SLOT_STEP for later in range(last - first + 1)]


def add_power(profile: Profile, slot: int, power_kw: int) -> None:
    profile[slot] = profile.get(slot, 0) + power_kw


class DayDropped(Fact):
    segment: str
    day: date


class Daily(Segment[S]):
    """A segment whose `state.days` forgets each day when the next one is over.

    It calls `restored` when it is made, which keeps those days in order from then on.
    """

    in_force: InForce

    def restored(self) -> None:
        self.state.days = SortedDict(self._days)  # type: ignore[attr-defined]

    @property
    def _days(self) -> dict[date, object]:
        return self.state.days  # type: ignore[attr-defined,no-any-return]

    def coming(self, name: str, stamp: Stamp) -> Contract:
        """The contract of that name, unless it is over or too far ahead."""
        calendar, days_ahead = self.in_force.calendar, self.in_force.rules.forward.days_ahead
        contract = contract_named(calendar, name)
        if calendar.end_ns(contract) <= stamp.time_ns:
            raise RefusedError("gate_closed", f"{name} has been delivered")
        if (contract.day - calendar.day_of(stamp.time_ns)).days > days_ahead:
            raise RefusedError("gate_closed", f"{name} is more than {days_ahead} days ahead")
        return contract

    def slots(self, contract: Contract) -> list[int]:
        return slots_of(self.in_force.calendar, contract)

    def next_due_ns(self) -> int:
        if not self._days:
            return NEVER
        return self.in_force.calendar.day_start_ns(next(iter(self._days)) + 2 * ONE_DAY)

    def decide_due(self, stamp: Stamp) -> Decision:
        return Decision([DayDropped(self.title, next(iter(self._days)))])

    @applies
    def dropped(self, fact: DayDropped) -> None:
        if fact.segment == self.title:
            del self._days[fact.day]
