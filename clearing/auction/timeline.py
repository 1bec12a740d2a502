"""An auction's course: inspection, gate, the TSO's confirmation, solving, and perhaps once more."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from msgspec import Raw, Struct, msgpack
from msgspec.structs import replace

from clearing.auction import facts
from clearing.auction.days import Auctions
from clearing.auction.exposure import MONEY, cost_of
from clearing.auction.facts import AuctionSolved, AuctionStaged, LargeSale, Stage
from clearing.auction.inspection import Inspection, rejection
from clearing.auction.large_sales import Sellers
from clearing.auction.results import book_result
from clearing.auction.rounds import Rounds
from clearing.listing import cursor_of, from_position
from clearing.sizes import slice_cost
from risk.funds import Funds
from wattbook.auction import Auction, Capacity, Order
from wattbook.calendar import ONE_DAY
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.messages import auction as messages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.participants import Roster
from wattbook.records import Action, Command, Reason
from wattbook.segments import Decision, Pace, Paused, Segment, Stamp, answers, applies, decides
from wattbook.units import KW_PER_MW, MINUTE_NS, NEVER

_UNCONFIRMED = "sales_unconfirmed", "the TSO has not confirmed that your sales are backed", "3.2.13"
_HANDOVER_COST = 4  # of an order, in about microseconds


class TimelineState(Struct):
    inspecting: facts.AuctionInspecting | None = None


class AuctionTimeline(Segment[TimelineState]):
    def __init__(self, auctions: Auctions, sellers: Sellers, roster: Roster, funds: Funds) -> None:
        self.state = TimelineState()
        self._auctions = auctions
        self._sellers = sellers
        self._roster = roster
        self._funds = funds
        self.restored()

    def restored(self) -> None:
        self._rounds = Rounds(self._auctions, self._funds)

    def _due_ns(self, day: date) -> int:
        auction = self._auctions.on(day)
        stage = auction.stage
        if stage.phase == "open" and not stage.is_inspected:
            return min(self._auctions.inspection_ns(day), stage.closes_ns)
        if stage.phase == "confirming" and not self._auctions.unanswered(day):
            return 0
        if stage.phase == "cleared":
            return self._auctions.in_force.calendar.day_start_ns(day + 2 * ONE_DAY)
        return NEVER if stage.phase == "solving" else stage.closes_ns

    def next_due_ns(self) -> int:
        return min(map(self._due_ns, self._auctions.state.days), default=NEVER)

    def midway_since_ns(self) -> int | None:
        return None if self.state.inspecting is None else self.state.inspecting.since_ns

    def decide_due(self, stamp: Stamp) -> Decision:
        if self.state.inspecting is not None:
            return self._next_slice(self.state.inspecting)
        day = min(self._auctions.state.days, key=self._due_ns)
        auction = self._auctions.on(day)
        stage = auction.stage
        if stage.phase == "cleared":
            return Decision([facts.AuctionForgotten(day)])
        if stage.phase == "confirming":
            # Where the TSO is silent, its sale limit has to do, and that has been checked.
            return Decision([AuctionStaged(day, replace(stage, phase="solving"))])
        start = facts.AuctionInspecting(day, stamp.time_ns)
        costs = (cost_of(each) for orders in auction.orders.values() for each in orders.values())
        if slice_cost(self._auctions.in_force.rules, costs):
            return Decision([start])
        whole = self._rounds.next_slice(start, NEVER)
        whole.decision.add(self._after_inspection(start, whole.progress.offered_kw))
        return whole.decision

    def _next_slice(self, before: facts.AuctionInspecting) -> Decision:
        most_cost = self._auctions.in_force.rules.limits.on_work["orders_at_once"]
        decision, progress, is_last = self._rounds.next_slice(before, most_cost)
        if is_last:
            decision.facts.append(facts.AuctionInspected())
            decision.add(self._after_inspection(before, before.offered_kw | progress.offered_kw))
        else:
            decision.facts.append(progress)
        return decision

    def _after_inspection(
        self, inspection: facts.AuctionInspecting, offered_kw: dict[int, int]
    ) -> Decision:
        day, stage = inspection.day, self._auctions.on(inspection.day).stage
        if inspection.since_ns < stage.closes_ns:
            return Decision([AuctionStaged(day, replace(stage, is_inspected=True))])
        return self._close(day, offered_kw, inspection.since_ns)

    @applies
    def inspecting(self, fact: facts.AuctionInspecting) -> None:
        before = self.state.inspecting or fact
        earlier = before.rejected if before.participants == fact.participants else []
        self.state.inspecting = replace(
            fact, rejected=earlier + fact.rejected, offered_kw=before.offered_kw | fact.offered_kw
        )

    @applies
    def inspected(self, fact: facts.AuctionInspected) -> None:
        self.state.inspecting = None

    def _close(self, day: date, offered_kw: dict[int, int], time_ns: int) -> Decision:
        auction, rules, decision = self._auctions.on(day), self._auctions.rules, Decision()
        cause_for_check = self._sellers.causes_for_checks(time_ns)
        for participant, power_kw in offered_kw.items():
            kw_quarters = power_kw * rules.minutes // 15
            earlier = auction.large_sales.get(participant)
            if earlier and earlier.confirmed is not False and kw_quarters <= earlier.kw_quarters:
                continue
            if cause := cause_for_check(participant, kw_quarters):
                sale = LargeSale(cause, kw_quarters, asked_ns=time_ns)
                decision.facts.append(facts.LargeSaleNoted(day, participant, sale))
        stage = Stage("solving", time_ns, True, auction.stage.reopened)
        if decision.facts and rules.large_sales:
            deadline_ns = time_ns + rules.large_sales.answer_minutes * MINUTE_NS
            stage = replace(stage, phase="confirming", closes_ns=deadline_ns)
        decision.facts.append(AuctionStaged(day, stage))
        return decision

    @answers
    def list_checks(self, query: messages.ListSaleChecks, stamp: Stamp) -> Rows:
        rows = self._checks(*cursor_numbers(query, 2))
        return Rows(messages.SaleChecks([]), "checks", rows, query.limit)

    def _checks(self, first_day: int, first_place: int) -> Section:
        """Days come in the order in which they were first acted on."""
        auctions, days = self._auctions, list(self._auctions.state.days.items())
        ordinals = [day.toordinal() for day, _ in days]
        for day, auction in days[ordinals.index(first_day) if first_day in ordinals else 0 :]:
            if not auctions.unanswered(day):
                continue
            ordinal = day.toordinal()
            sellers = list(auction.large_sales)
            for place, who in from_position(sellers, first_place if ordinal == first_day else 0):
                if sale := auctions.unanswered(day).get(who):
                    yield cursor_of(ordinal, place), self._check(day, who, sale)

    def _check(self, day: date, who: int, sale: LargeSale) -> messages.SaleCheck:
        auctions, calendar = self._auctions, self._auctions.in_force.calendar
        quantities = {
            calendar.name(auctions.contract(day, *place).key): power_kw / KW_PER_MW
            for place, power_kw in sorted(self._rounds.total(day, who, sale.asked_ns).items())
            if place != MONEY
        }
        deadline = calendar.local(auctions.on(day).stage.closes_ns)
        return messages.SaleCheck(day, self._roster.name(who), sale.cause, quantities, deadline)

    @decides
    def confirm(self, request: messages.ConfirmSales, stamp: Stamp) -> Decision:
        day, participant = request.day, self._roster.number(request.participant)
        sale = self._auctions.unanswered(day).get(participant)
        if sale is None:
            raise RefusedError("no_such_check", "these sales await no confirmation", "3.2.13")
        answered = replace(sale, confirmed=request.confirmed)
        decision = Decision([facts.LargeSaleNoted(day, participant, answered)])
        if not request.confirmed:
            rejected, error = [], RefusedError(*_UNCONFIRMED)
            for entered in self._auctions.admitted_of(day, participant):
                after, notice = rejection(day, entered, error)
                rejected.append(after)
                decision.notices.append((participant, notice))
            inspection = Inspection(self._auctions, self._funds, day, participant)
            decision.facts += inspection.facts(rejected, [])
            decision.facts.append(self._sellers.suspension(participant, sale.asked_ns))
            intraday = {
                "participant": participant,
                "reason": Reason.SUSPENDED,
                "actor": stamp.actor,
            }
            decision.commands = bytes(Command.new(action=Action.CANCEL_MANY, **intraday))
        return decision

    def to_solve(self) -> list[date]:
        days = self._auctions.state.days
        return [day for day, auction in days.items() if auction.stage.phase == "solving"]

    def problem(self, day: date) -> Auction:
        return replace(self._market(day), orders=list(self._orders(day)))

    def encoded_problem(self, day: date) -> Paused[bytes]:
        """As MessagePack. No order can change while the auction is being solved."""
        market, pace = self._market(day), Pace()
        orders: list[Any] = []
        for order in self._orders(day):
            orders.append(Raw(msgpack.encode(order)))
            if pace.is_due(_HANDOVER_COST + len(order.steps) // 4):
                yield
        return msgpack.encode(replace(market, orders=orders))

    def _orders(self, day: date) -> Iterator[Order]:
        """They go by their codes, since two participants may use one id."""
        own = self._auctions.on(day).orders
        for participant, entered in self._auctions.admitted(day):
            parent = entered.order.parent and str(own[participant][entered.order.parent].code)
            yield replace(entered.order, order_id=str(entered.code), parent=parent)

    def _market(self, day: date) -> Auction:
        auction, frame = self._auctions.on(day), self._auctions.frame(day)
        capacities = [
            Capacity(frame.zones[contract.zone], frame.zones[to_zone], contract.first, power_kw)
            for key, by_zone in auction.capacities_kw.items()
            for contract in [Contract.from_key(key)]
            for to_zone, power_kw in by_zone.items()
        ]
        return replace(frame, capacities=capacities)

    @decides
    def solved(self, instruction: AuctionSolved, stamp: Stamp) -> Decision:
        auctions, day, stage = self._auctions, instruction.day, instruction.stage
        if stage.phase != "solving" or auctions.on(day).stage != stage:
            raise RefusedError("stale_result", f"the auction for {day} awaits no such result")
        minutes = auctions.rules.additional_minutes
        unpriced = [each for each in instruction.result.prices if each.price is None]
        if unpriced and minutes and not stage.reopened:
            # The main session's result is not published (3.3.3).
            reopened = tuple(auctions.contract(day, p.zone, p.period).key for p in unpriced)
            additional = Stage("additional", stamp.time_ns + minutes * MINUTE_NS, True, reopened)
            return Decision([AuctionStaged(day, additional)])
        decision = book_result(auctions, day, instruction.result, stamp.time_ns)
        decision.facts.append(AuctionStaged(day, replace(stage, phase="cleared")))
        return decision
