"""How one month stands, and what it waits for."""

from datetime import date

from msgspec import Struct

from clearing.imbalance import facts
from wattbook.messages.imbalance import MonthStatus

NO_DATA = "meter data: none has come for this month, and it had no balancing or reserves"


class Books(Struct):
    responsible: dict[int, int] | None = None  # as at its end
    statement_on: date | None = None
    is_stale: bool = True
    changed_ns: int = 0
    is_due: bool = False
    problems: list[str] = []
    settled: facts.MonthSettled | None = None
    is_called_off: bool = False

    @property
    def status(self) -> MonthStatus:
        if self.responsible is None:
            return "running"
        if self.is_due:
            return "settling"
        if self.problems or self.is_called_off:
            return "held"
        return "waiting" if self.is_stale else "settled"

    @property
    def waits_for(self) -> str | None:
        match self.status:
            case "running":
                return "the month's end"
            case "settling":
                return "its statements to be worked out"
            case "held" if self.is_called_off:
                return "new data or settle_month, since the operator has called it off"
            case "held":
                return "data that is missing or wrong"
            case "waiting":
                return "its day of statements" if self.settled is None else "the day's business"
        return None
