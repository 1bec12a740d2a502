"""The intraday market's calendar at work: contracts open, and gates close."""

from collections.abc import Iterator
from datetime import date

from msgspec import Struct
from sortedcontainers import SortedList

from engine.engine import Engine
from engine.open_orders import order_rows
from engine.timetable import Listing, Overrides, Timetable
from risk.funds import StandingSet
from wattbook.calendar import ONE_DAY
from wattbook.contracts import ZONE_SHIFT, Contract
from wattbook.in_force import InForce, RulesAdopted
from wattbook.log import Fact, Tagged
from wattbook.messages.market_data import ContractInfo, Contracts, ListContracts
from wattbook.messages.orders import ListOrders
from wattbook.outages import ClockDoubted, OutageNoted
from wattbook.paging import Rows, cursor_numbers
from wattbook.participants import ParticipantRegistered
from wattbook.records import EVERY_PARTICIPANT, Action, Command, Refusal
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import MINUTE_NS, NEVER, PRICE_SCALE

_BARRED = {"open": Refusal.NONE, "halted": Refusal.HALTED, "maintenance": Refusal.MAINTENANCE}


class Found(Tagged):
    """The first instruction of every log. The salt is random, and keys the kernel's hashes."""

    salt: str


class Founded(Fact):
    salt: str


class ListRegardless(Tagged):
    """Open contracts whatever the time, for order flow that has no times."""

    contracts: list[int]


class ContractsListed(Fact):
    """These contracts are open, on these terms. Some may have been open on others."""

    listings: list[Listing]


class ContractsClosed(Fact):
    contracts: list[int]


class TimetableFollowed(Fact):
    time_ns: int


class OverridesSet(Fact):
    overrides: Overrides


class OpeningsHeld(Fact):
    """These days open no earlier than these times, which may be NEVER."""

    not_before_ns: dict[date, int]


class OrdersReviewed(Fact):
    pass


class IntradayState(Struct):
    listed: dict[int, Listing] = {}
    followed_ns: int = 0
    overrides: Overrides = Overrides()
    timetable_changed: bool = False
    needs_review: bool = False  # some resting orders may no longer be allowed
    not_before_ns: dict[date, int] = {}
    is_clock_in_doubt: bool = False


class Intraday(Segment[IntradayState]):
    timetable: Timetable

    def __init__(self, in_force: InForce, engine: Engine) -> None:
        self.state = IntradayState()
        self._in_force = in_force
        self._engine = engine
        self._due_ns: int | None = NEVER
        # Each listed contract's first minute of delivery, and its key.
        self._by_delivery: SortedList[tuple[int, int]] = SortedList()

    def restored(self) -> None:
        self._by_delivery = SortedList(map(self._place, self.state.listed))
        self._follow_rules()

    def _follow_rules(self) -> None:
        self._engine.configure(self._in_force.rules)
        self._redraw_timetable()

    def _redraw_timetable(self) -> None:
        state = self.state
        self.timetable = Timetable(self._in_force.calendar, state.overrides, state.not_before_ns)
        self._due_ns = None

    def next_due_ns(self) -> int:
        if self.state.timetable_changed or self.state.needs_review:
            return 0
        if self._due_ns is None:
            self._due_ns = self.timetable.next_change_ns(self.state.followed_ns)
        return self._due_ns

    @decides
    def found(self, instruction: Found, stamp: Stamp) -> Decision:
        return Decision([Founded(instruction.salt)])

    @applies
    def founded(self, fact: Founded) -> None:
        self._engine.set_salt(fact.salt)

    @applies
    def rules_adopted(self, fact: RulesAdopted) -> None:
        self.state.timetable_changed = True
        self.state.needs_review = bool(self.state.listed)
        self._follow_rules()

    @applies
    def registered(self, fact: ParticipantRegistered) -> None:
        self._engine.core.counters.participants = fact.number + 1

    @applies
    def overrides_set(self, fact: OverridesSet) -> None:
        self.state.overrides = fact.overrides
        self.state.timetable_changed = self.state.needs_review = True
        self._redraw_timetable()

    @applies
    def openings_held(self, fact: OpeningsHeld) -> None:
        self.state.not_before_ns, self.state.timetable_changed = fact.not_before_ns, True
        self._redraw_timetable()

    @applies
    def clock_judged(self, fact: ClockDoubted | OutageNoted) -> None:
        is_in_doubt = isinstance(fact, ClockDoubted)
        self.state.timetable_changed |= is_in_doubt != self.state.is_clock_in_doubt
        self.state.is_clock_in_doubt = is_in_doubt

    @applies
    def standing_set(self, fact: StandingSet) -> None:
        self.state.needs_review |= fact.bars != 0

    @applies
    def reviewed(self, fact: OrdersReviewed) -> None:
        self.state.needs_review = False

    def decide_due(self, stamp: Stamp) -> Decision:
        if self.state.needs_review and not self.state.timetable_changed:
            review = Command.new(action=Action.REVIEW, participant=EVERY_PARTICIPANT)
            return Decision([OrdersReviewed()], bytes(review))
        listed = self.state.listed
        listings = self.timetable.open_at(stamp.time_ns, self.state.is_clock_in_doubt)
        due = {listing.contract: listing for listing in listings}
        decision = Decision([TimetableFollowed(stamp.time_ns)])
        if closing := sorted(listed.keys() - due.keys()):
            decision.facts.append(ContractsClosed(closing))
            commands = (Command.new(action=Action.CLOSE_CONTRACT, contract=key) for key in closing)
            decision.commands = b"".join(map(bytes, commands))
        if changed := [listing for key, listing in due.items() if listed.get(key) != listing]:
            decision.facts.append(ContractsListed(changed))
        return decision

    @decides
    def list_regardless(self, instruction: ListRegardless, stamp: Stamp) -> Decision:
        periods = {p for key in instruction.contracts for p in Contract.from_key(key).periods()}
        return Decision([ContractsListed([self.timetable.listing(p) for p in sorted(periods)])])

    @applies
    def followed(self, fact: TimetableFollowed) -> None:
        calendar = self._in_force.calendar
        today = calendar.day_of(fact.time_ns)
        if today != calendar.day_of(self.state.followed_ns):
            for zone in range(len(calendar.rules.zones)):
                self._engine.forget_positions(zone, today - 2 * ONE_DAY)
        self.state.followed_ns = fact.time_ns
        self.state.timetable_changed = False
        self._due_ns = None

    @applies
    def contracts_listed(self, fact: ContractsListed) -> None:
        for listing in fact.listings:
            if listing.contract not in self.state.listed:
                self._by_delivery.add(self._place(listing.contract))
            self.state.listed[listing.contract] = listing
            caps = listing.min_price, listing.max_price
            self._engine.list_contract(listing.contract, *caps, _BARRED[listing.status])

    @applies
    def contracts_closed(self, fact: ContractsClosed) -> None:
        for key in fact.contracts:
            del self.state.listed[key]
            self._by_delivery.remove(self._place(key))
            self._engine.delist_contract(key)

    def last_listed_day(self) -> date:
        return Contract.from_key(self._by_delivery[-1][1]).day if self._by_delivery else date.min

    def describe(self, listing: Listing) -> ContractInfo:
        calendar, contract = self._in_force.calendar, Contract.from_key(listing.contract)
        return ContractInfo(
            contract=calendar.name(listing.contract),
            contract_id=listing.contract,
            status=listing.status,
            delivery_start=calendar.local(calendar.start_ns(contract)),
            delivery_end=calendar.local(calendar.end_ns(contract)),
            closes_at=calendar.local(listing.closes_ns),
            min_price=listing.min_price / PRICE_SCALE,
            max_price=listing.max_price / PRICE_SCALE,
        )

    def _place(self, key: int) -> tuple[int, int]:
        return self._in_force.calendar.start_ns(Contract.from_key(key)) // MINUTE_NS, key

    def _contracts_from(
        self, place: tuple[int, int], zone: int | None
    ) -> Iterator[tuple[str, ContractInfo]]:
        while True:
            places = self._by_delivery.irange(place)
            found = next((each for each in places if zone in (None, each[1] >> ZONE_SHIFT)), None)
            if found is None:
                return
            minute, key = found
            yield f"{minute}.{key}", self.describe(self.state.listed[key])
            place = minute, key + 1

    @answers
    def list_contracts(self, query: ListContracts, stamp: Stamp) -> Rows:
        zone = None if query.zone is None else self._in_force.calendar.zone_number(query.zone)
        minute, key = cursor_numbers(query, 2)
        return Rows(
            Contracts([]), "contracts", self._contracts_from((minute, key), zone), query.limit
        )

    @answers
    def list_orders(self, query: ListOrders, stamp: Stamp) -> Rows:
        assert stamp.participant is not None
        return order_rows(self._engine, self._in_force.calendar, stamp.participant, query)
