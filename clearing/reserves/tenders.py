"""Tenders from their call to their award, and what the awards are worth (Market Design 8.3)."""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date

from msgspec import Struct
from msgspec.structs import replace
from sortedcontainers import SortedDict, SortedList

from clearing.balancing.model import Direction
from clearing.balancing.tenders import TenderNeed, TenderOffer, award
from clearing.imbalance.model import Service
from clearing.listing import from_key
from clearing.metering.facts import MeterMonthClosed
from clearing.metering.gaps import days_of
from clearing.notices.addresses import Announced
from clearing.registry.units import Units
from clearing.reserves import facts
from clearing.reserves.facts import Call, Offer
from wattbook.calendar import ONE_DAY, Calendar, checked_day
from wattbook.errors import InputError, RefusedError
from wattbook.in_force import InForce
from wattbook.messages import reserves as messages
from wattbook.outages import Outages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.participants import Roster
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides
from wattbook.units import (
    KW_PER_MW,
    MAX_PRICE,
    MINUTE_NS,
    NEVER,
    PRICE_SCALE,
    limit_kw,
    money,
    power_text,
    to_ns,
    whole,
)

MAX_TENDERS = 5_000
MAX_NOTICE = 62 * ONE_DAY  # it bounds how much of the log a report reads
_RULE = "Market Design 8.3"
# Bilateral contracts close on the morning before delivery, and must know what is reserved.
_NOTICE = 2 * ONE_DAY


def quarters_of(calendar: Calendar, call: Call) -> int:
    start_ns, end_ns = map(calendar.day_start_ns, (call.first_day, call.last_day + ONE_DAY))
    return (end_ns - start_ns) // (15 * MINUTE_NS)


class Tender(Struct):
    call: Call
    offers: dict[str, Offer] = {}  # by unit
    awarded_kw: dict[str, int] | None = None
    penalties: dict[str, int] = {}


class ReservesState(Struct):
    tenders: dict[int, Tender] = {}
    last_number: int = 0


class Reserves(Segment[ReservesState]):
    def __init__(self, in_force: InForce, roster: Roster, units: Units, outages: Outages) -> None:
        self.state = ReservesState()
        self._in_force = in_force
        self._roster = roster
        self._units = units
        self._outages = outages
        units.tendered_kw = lambda unit, day: self.held_kw(unit, "up", day)
        self.restored()

    def restored(self) -> None:
        self._by_number: SortedDict[int, Tender] = SortedDict()
        self._closing: SortedList[tuple[int, int]] = SortedList()  # open ones' times and numbers
        self._awards: dict[tuple[str, Direction], list[tuple[Call, Offer]]] = defaultdict(list)
        # What each unit has offered in a month's open tenders, and has won in the others.
        self._committed_kw: Counter[tuple[str, date]] = Counter()
        # By the last day of each month with awards, the first day of any.
        self.first_days: dict[date, date] = {}
        for tender in self.state.tenders.values():
            self._index(tender)

    def _index(self, tender: Tender) -> None:
        call = tender.call
        self._by_number[call.number] = tender
        if tender.awarded_kw is None:
            self._closing.add((call.closes_ns, call.number))
            for offer in tender.offers.values():
                self._committed_kw[offer.unit, call.month] += offer.power_kw
        for offer in _awards_of(tender):
            self._committed_kw[offer.unit, call.month] += offer.power_kw
            awards = self._awards[offer.unit, call.direction]
            insort(awards, (call, offer), key=lambda each: each[0].number)
            earliest = self.first_days.get(call.last_day, call.first_day)
            self.first_days[call.last_day] = min(earliest, call.first_day)

    def _close(self, tender: Tender) -> None:
        self._closing.remove((tender.call.closes_ns, tender.call.number))
        for offer in tender.offers.values():
            self._committed_kw[offer.unit, tender.call.month] -= offer.power_kw

    @property
    def _awarded(self) -> Iterator[Tender]:
        return (each for each in self.state.tenders.values() if each.awarded_kw)

    def held(self, unit: str, direction: Direction, day: date) -> list[tuple[Call, Offer]]:
        awards = self._awards.get((unit, direction), ())
        return [(call, offer) for call, offer in awards if call.first_day <= day <= call.last_day]

    def held_kw(self, unit: str, direction: Direction, day: date) -> int:
        if (unit, direction) not in self._awards:
            return 0
        return sum(offer.power_kw for _, offer in self.held(unit, direction, day))

    def shortfalls(
        self, unit: str, direction: Direction, day: date, room_kw: int, minutes: int
    ) -> Iterator[facts.Shortfall]:
        """The room that a unit has serves its cheapest awards first."""
        percent = self._in_force.rules.balancing.penalty_percent
        for call, offer in sorted(self.held(unit, direction, day), key=lambda each: each[1].price):
            if (lacking_kw := offer.power_kw - room_kw) > 0:
                penalty = offer.price * lacking_kw * (minutes // 15) * percent // 100
                yield facts.Shortfall(call.number, unit, lacking_kw, penalty)
            room_kw = max(room_kw - offer.power_kw, 0)

    def services(self, month: date) -> Iterator[Service]:
        for tender in (each for each in self._awarded if each.call.month == month):
            quarters = quarters_of(self._in_force.calendar, tender.call)
            for offer in _awards_of(tender):
                name = self._roster.name(offer.provider)
                fee, penalty = (
                    offer.price * offer.power_kw * quarters,
                    tender.penalties.get(offer.unit, 0),
                )
                yield Service(name, "reserve", money(fee), 0, tender.call.product)
                yield Service(name, "reserve_penalty", -money(penalty), 0, tender.call.product)

    def downward_wh(self, month: date) -> Counter[int]:
        """Each provider's downward reserve in a month, as power times hours."""
        energies: Counter[int] = Counter()
        for tender in self._awarded:
            if tender.call.month == month and tender.call.direction == "down":
                quarters = quarters_of(self._in_force.calendar, tender.call)
                for offer in _awards_of(tender):
                    energies[offer.provider] += offer.power_kw * quarters * 250
        return energies

    @decides
    def call(self, request: messages.OpenTender, stamp: Stamp) -> Decision:
        calendar, closes_ns = self._in_force.calendar, to_ns(request.closes_at)
        days, power_kw = days_of(checked_day(request.month)), limit_kw(request.quantity)
        first_day = max(days[0], calendar.day_of(closes_ns) + _NOTICE)
        if not power_kw:
            raise InputError("a tender's quantity must be above 0")
        if closes_ns <= stamp.time_ns:
            raise InputError("closes_at has passed")
        if not days[0] - MAX_NOTICE <= calendar.day_of(closes_ns) <= days[-1] - _NOTICE:
            raise InputError(
                f"this month's tenders close from {days[0] - MAX_NOTICE} to {days[-1] - _NOTICE}"
            )
        if len(self.state.tenders) >= MAX_TENDERS:
            raise RefusedError("market_full", f"a market keeps at most {MAX_TENDERS:,} tenders")
        lot = calendar.zone_number(request.zone), request.product, request.direction
        call = Call(self.state.last_number + 1, *lot, power_kw, first_day, days[-1], closes_ns)
        text = (
            f"Tender {call.number}: {power_text(power_kw)} MW of {call.product} {call.direction} "
            f"in {calendar.rules.zones[call.zone].name}, from {first_day} to {days[-1]}. "
            f"Offers close at {calendar.in_words(closes_ns)}."
        )
        reply = messages.TenderOpened(call.number)
        return Decision([facts.TenderCalled(call), Announced(text)], reply=reply)

    def _still_open(self, number: int) -> Call:
        if number not in self.state.tenders:
            raise RefusedError("unknown_tender", f"there is no tender {number}")
        if self.state.tenders[number].awarded_kw is not None:
            raise RefusedError("gate_closed", f"tender {number} has closed", _RULE)
        return self.state.tenders[number].call

    @decides
    def cancel(self, request: messages.CancelTender, stamp: Stamp) -> Decision:
        number = self._still_open(request.tender).number
        return Decision([facts.TenderCancelled(number), Announced(f"Tender {number} is off.")])

    @decides
    def offer(self, request: messages.OfferReserve, stamp: Stamp) -> Decision:
        call, power_kw = self._still_open(request.tender), limit_kw(request.quantity)
        unit = self._units.find(request.unit, stamp.participant, call.zone)
        price = whole(request.price, PRICE_SCALE, "the price")
        if not 0 <= price <= MAX_PRICE:
            raise RefusedError(
                "price_out_of_range", f"a reserve's price is from 0 to {MAX_PRICE // PRICE_SCALE:,}"
            )
        # Every offer may win, and up and down share the range in which the unit can be steered.
        free_kw = unit.capacity_kw - unit.minimum_kw - self._committed_kw[unit.name, call.month]
        if replaced := self.state.tenders[call.number].offers.get(unit.name):
            free_kw += replaced.power_kw
        if power_kw > max(free_kw, 0):
            free = f"{power_text(max(free_kw, 0))} MW"
            problem = f"unit {unit.name!r} has {free} above its minimum and its other reserves"
            raise RefusedError("capacity_exceeded", problem, _RULE)
        offer = Offer(unit.name, unit.owner, price, power_kw)
        return Decision([facts.ReserveOffered(call.number, offer)])

    def next_due_ns(self) -> int:
        return self._closing[0][0] if self._closing else NEVER

    def decide_due(self, stamp: Stamp) -> Decision:
        tender = self.state.tenders[self._closing[0][1]]
        call, lot = tender.call, ("", tender.call.product, tender.call.direction)
        if self._outages.was_down_at(self._in_force.calendar.day_start_ns(call.first_day)):
            text = f"Tender {call.number} is off: the market was down until its delivery had begun."
            return Decision([facts.TenderCancelled(call.number), Announced(text)])
        offers = [
            TenderOffer(o.unit, "", *lot, o.price, o.power_kw) for o in tender.offers.values()
        ]
        result = award(offers, [TenderNeed(*lot, call.power_kw)])
        decided = replace(tender, awarded_kw={a.offer.offer_id: a.power_kw for a in result.awards})
        missing_kw = sum(need.power_kw for need in result.shortfalls)
        text = f"Tender {call.number} has bought {power_text(call.power_kw - missing_kw)} MW"
        text += f", and is {power_text(missing_kw)} MW short." if missing_kw else "."
        by_provider = defaultdict(list)
        for offer in tender.offers.values():
            by_provider[offer.provider].append(offer)
        decision = Decision([facts.TenderAwarded(call, _awards_of(decided)), Announced(text)])
        for who, own in sorted(by_provider.items()):
            decision.notices.append((who, messages.TenderDecided(self._info(decided, own))))
        return decision

    @applies
    def called(self, fact: facts.TenderCalled) -> None:
        self.state.last_number = fact.call.number
        tender = self.state.tenders[fact.call.number] = Tender(fact.call)
        self._index(tender)

    @applies
    def cancelled(self, fact: facts.TenderCancelled) -> None:
        self._close(self.state.tenders.pop(fact.tender))
        del self._by_number[fact.tender]

    @applies
    def offered(self, fact: facts.ReserveOffered) -> None:
        tender, unit = self.state.tenders[fact.tender], fact.offer.unit
        old_kw = tender.offers[unit].power_kw if unit in tender.offers else 0
        self._committed_kw[unit, tender.call.month] += fact.offer.power_kw - old_kw
        tender.offers[unit] = fact.offer
        if not fact.offer.power_kw:
            del tender.offers[unit]

    @applies
    def decided(self, fact: facts.TenderAwarded) -> None:
        tender = self.state.tenders[fact.call.number]
        self._close(tender)
        tender.awarded_kw = {award.unit: award.power_kw for award in fact.awards}
        self._index(tender)

    @applies
    def lacked(self, fact: facts.ReservesLacked) -> None:
        for each in fact.shortfalls:
            penalties = self.state.tenders[each.tender].penalties
            penalties[each.unit] = penalties.get(each.unit, 0) + each.penalty

    @applies
    def month_closed(self, fact: MeterMonthClosed) -> None:
        kept = self.state.tenders.items()
        self.state.tenders = {n: each for n, each in kept if each.call.month != fact.month}
        self.restored()

    def _info(self, tender: Tender, shown: Iterable[Offer]) -> messages.TenderInfo:
        call, taken = tender.call, tender.awarded_kw
        offers = [
            messages.ReserveOffer(
                offer.unit,
                offer.price / PRICE_SCALE,
                offer.power_kw / KW_PER_MW,
                None if taken is None else taken.get(offer.unit, 0) / KW_PER_MW,
            )
            for offer in shown
        ]
        return messages.TenderInfo(
            call.number, self._in_force.rules.zones[call.zone].name, call.product, call.direction,
            call.power_kw / KW_PER_MW, call.first_day, call.last_day,
            self._in_force.calendar.local(call.closes_ns),
            None if taken is None else (call.power_kw - sum(taken.values())) / KW_PER_MW, offers,
        )  # fmt: skip

    @answers
    def list_tenders(self, query: messages.ListTenders, stamp: Stamp) -> Rows:
        rows = self._rows(stamp, *cursor_numbers(query))
        return Rows(messages.Tenders([]), "tenders", rows, query.limit)

    def _rows(self, stamp: Stamp, first: int) -> Section:
        today, who = self._in_force.calendar.day_of(stamp.time_ns), stamp.participant
        for number, tender in from_key(self._by_number, first):
            offers = (offer for offer in tender.offers.values() if who in (None, offer.provider))
            yield (number, self._info(tender, offers)) if tender.call.last_day >= today else None


def _awards_of(tender: Tender) -> list[Offer]:
    taken = (tender.awarded_kw or {}).items()
    return [replace(tender.offers[unit], power_kw=power_kw) for unit, power_kw in taken]
