"""Which sellers the TSO must vouch for, and the suspension of those it will not (3.2.13)."""

from collections.abc import Callable
from datetime import date, time
from functools import cache, partial

from msgspec import Struct
from sortedcontainers import SortedList

from clearing.auction.days import Auctions
from clearing.auction.facts import AuctionCleared
from clearing.registry.access import TokenGranted
from clearing.registry.delegation import AuthorityChanged
from risk.accounts import Bar
from risk.funds import Funds, StandingSet
from wattbook.calendar import ONE_DAY
from wattbook.log import Fact
from wattbook.participants import Roster
from wattbook.records import Side
from wattbook.segments import Decision, Segment, Stamp, applies
from wattbook.units import DAY_NS, KW_PER_MW, NEVER, QUARTERS_PER_HOUR

# Each participant's intraday sales for a delivery day so far, in kW x quarters of an hour.
IntradaySales = Callable[[date], dict[int, int]]


class SalesCounted(Fact):
    """A delivery day is over, and these were its intraday sales."""

    day: date
    kw_quarters: dict[int, int]


class SuspensionOrdered(Fact):
    participant: int
    from_ns: int
    until_ns: int


class SuspensionStepped(Fact):
    participant: int


class SellersState(Struct):
    sold: dict[date, dict[int, int]] = {}  # kW x quarters, by delivery day and participant
    counted_through: date | None = None
    people_changed_ns: dict[int, int] = {}
    # For each participant, the times at which its suspension is yet to begin and to end.
    suspensions: dict[int, list[int]] = {}


class Sellers(Segment[SellersState]):
    def __init__(
        self, auctions: Auctions, roster: Roster, funds: Funds, intraday_sales: IntradaySales
    ) -> None:
        self.state = SellersState()
        self._auctions = auctions
        self._roster = roster
        self._funds = funds
        self._intraday_sales = intraday_sales
        self.restored()

    def restored(self) -> None:
        self._step_times = SortedList(at for each in self.state.suspensions.values() for at in each)

    def causes_for_checks(self, time_ns: int) -> Callable[[int, int], str | None]:
        """From a participant and its sales in kW x quarters to why the TSO must confirm them."""
        return partial(self._cause_for_check, cache(self._intraday_sales), time_ns)

    def _cause_for_check(
        self, intraday_sales: IntradaySales, time_ns: int, participant: int, kw_quarters: int
    ) -> str | None:
        rules = self._auctions.rules.large_sales
        if rules is None or "producer" in self._roster.roles(participant):
            return None
        if kw_quarters <= rules.above_mwh * KW_PER_MW * QUARTERS_PER_HOUR:
            return None
        today, days = self._auctions.in_force.calendar.day_of(time_ns), rules.history_days
        sold = {day: each.get(participant, 0) for day, each in self.state.sold.items()}
        sold[today] = sold.get(today, 0) + intraday_sales(today).get(participant, 0)
        most = max(volume for day, volume in sold.items() if (today - day).days <= days)
        if most == 0:
            return f"it has sold nothing in {days} days"
        if time_ns - self.state.people_changed_ns.get(participant, 0) <= days * DAY_NS:
            return f"its authorised people have changed within {days} days"
        if kw_quarters > rules.times_usual * most:
            return f"this is over {rules.times_usual} times its largest day in {days} days"
        return None

    def suspension(self, participant: int, asked_ns: int) -> SuspensionOrdered:
        calendar, rules = self._auctions.in_force.calendar, self._auctions.rules.large_sales
        first_day = calendar.day_of(asked_ns) + ONE_DAY
        end_day = first_day + (rules.suspension_days if rules else 0) * ONE_DAY
        return SuspensionOrdered(participant, *map(calendar.day_start_ns, (first_day, end_day)))

    @applies
    def token_granted(self, fact: TokenGranted) -> None:
        if fact.token.role == "trader" and fact.token.participant is not None:
            self.state.people_changed_ns[fact.token.participant] = fact.time_ns

    @applies
    def authority_changed(self, fact: AuthorityChanged) -> None:
        self.state.people_changed_ns[fact.principal] = fact.time_ns

    def _add_sales(self, day: date, participant: int, kw_quarters: int) -> None:
        sold = self.state.sold.setdefault(day, {})
        sold[participant] = sold.get(participant, 0) + kw_quarters

    @applies
    def cleared(self, fact: AuctionCleared) -> None:
        for trade in fact.trades:
            if trade.side == Side.SELL:
                self._add_sales(fact.day, trade.participant, trade.power_kw * fact.minutes // 15)

    @applies
    def counted(self, fact: SalesCounted) -> None:
        for participant, kw_quarters in fact.kw_quarters.items():
            self._add_sales(fact.day, participant, kw_quarters)
        self.state.counted_through = fact.day
        self.state.sold = {
            d: sold for d, sold in self.state.sold.items() if (fact.day - d).days < 366
        }

    @applies
    def ordered(self, fact: SuspensionOrdered) -> None:
        for replaced_ns in self.state.suspensions.get(fact.participant, ()):
            self._step_times.remove(replaced_ns)
        self.state.suspensions[fact.participant] = [fact.from_ns, fact.until_ns]
        self._step_times.update([fact.from_ns, fact.until_ns])

    @applies
    def stepped(self, fact: SuspensionStepped) -> None:
        self._step_times.remove(self.state.suspensions[fact.participant].pop(0))
        if not self.state.suspensions[fact.participant]:
            del self.state.suspensions[fact.participant]

    def _next_count_ns(self) -> int:
        if self._auctions.in_force.state.rules is None or not len(self._roster):
            return NEVER
        day = self.state.counted_through
        return 0 if day is None else self._auctions.in_force.calendar.at(day + 2 * ONE_DAY, time())

    def next_due_ns(self) -> int:
        return min(self._next_count_ns(), self._step_times[0] if self._step_times else NEVER)

    def decide_due(self, stamp: Stamp) -> Decision:
        for participant, times in self.state.suspensions.items():
            if times[0] <= stamp.time_ns:
                bars = self._funds.bars(participant) & ~Bar.SUSPENDED_FOR_SALES
                bars |= Bar.SUSPENDED_FOR_SALES if len(times) == 2 else 0
                return Decision([SuspensionStepped(participant), StandingSet(participant, bars)])
        yesterday = self._auctions.in_force.calendar.day_of(stamp.time_ns) - ONE_DAY
        return Decision([SalesCounted(yesterday, self._intraday_sales(yesterday))])
