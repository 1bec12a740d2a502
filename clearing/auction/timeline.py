"""An auction's course: inspection, gate, the TSO's confirmation, solving, and perhaps once more."""

from datetime import date

from msgspec import UNSET, Struct
from msgspec.structs import replace

from clearing.auction import facts
from clearing.auction.days import Auctions
from clearing.auction.exposure import Needs, cost_of
from clearing.auction.facts import AuctionSolved, AuctionStaged, LargeSale, Stage
from clearing.auction.large_sales import Sellers
from clearing.auction.results import book_result, cancellation
from clearing.auction.rounds import Rounds
from clearing.auction.setbacks import HALTED, Setbacks
from clearing.sizes import slice_cost
from risk.funds import Funds, StandingSet
from wattbook.auction import Result
from wattbook.calendar import ONE_DAY
from wattbook.errors import RefusedError
from wattbook.messages import auction as messages
from wattbook.rulebook import MAX_DAYS_AHEAD
from wattbook.segments import Decision, Segment, Stamp, applies, decides
from wattbook.units import MINUTE_NS, NEVER, to_ns


class TimelineState(Struct):
    inspecting: facts.AuctionInspecting | None = None
    barred: set[int] = set()


class AuctionTimeline(Segment[TimelineState]):
    def __init__(
        self, auctions: Auctions, sellers: Sellers, funds: Funds, setbacks: Setbacks
    ) -> None:
        self.state = TimelineState()
        self._auctions, self._in_force = auctions, auctions.in_force
        self._sellers = sellers
        self._funds = funds
        self.setbacks = setbacks
        self.restored()

    def restored(self) -> None:
        self._rounds = Rounds(self._auctions, self._funds)
        self._has_barred: dict[date, bool] = {}

    def admitted_total(self, day: date, participant: int, since_ns: int) -> Needs:
        return self._rounds.total(day, participant, since_ns)

    def _has_barred_orders(self, day: date) -> bool:
        if day not in self._has_barred:
            admitted = (self._auctions.admitted_of(day, who) for who in self.state.barred)
            self._has_barred[day] = any(admitted)
        return self._has_barred[day]

    @applies
    def standing_set(self, fact: StandingSet) -> None:
        if fact.bars:
            self.state.barred.add(fact.participant)
        else:
            self.state.barred.discard(fact.participant)
        self._has_barred.clear()

    @applies
    def orders_set(self, fact: facts.AuctionOrdersSet) -> None:
        self._has_barred.pop(fact.day, None)

    def due_ns(self, day: date) -> int:
        """When the day's auction takes its next step, unless someone acts first."""
        auction, setbacks = self._auctions.on(day), self.setbacks
        stage = auction.stage
        if auction.has_ended:
            return self._in_force.calendar.day_start_ns(day + 2 * ONE_DAY)
        if stage.phase == "open":
            checks_ns = NEVER if stage.is_inspected else self._auctions.inspection_ns(day)
            return min(checks_ns, stage.closes_ns)
        if stage.phase == "confirming" and not self._auctions.unanswered(day):
            return 0
        if not self._in_force.has_safeguards:
            return NEVER if stage.phase == "solving" else stage.closes_ns
        if stage.phase == "solving":
            # One with no `attempt` was inspected without the safeguards.
            is_inspected = stage.is_inspected and stage.attempt is not UNSET
            if setbacks.is_halted() or not is_inspected or self._has_barred_orders(day):
                return 0
            return self._auctions.nomination_deadline_ns(day, auction.first_period)
        if stage.phase == "held" and setbacks.is_halted():
            has_said_so = stage.why and stage.why.startswith(HALTED)
            return setbacks.cancellation_ns(day) if has_said_so else 0
        return min(stage.closes_ns, setbacks.cancellation_ns(day))

    def next_due_ns(self) -> int:
        return min(map(self.due_ns, self._auctions.state.days), default=NEVER)

    def midway_since_ns(self) -> int | None:
        return None if self.state.inspecting is None else self.state.inspecting.since_ns

    def decide_due(self, stamp: Stamp) -> Decision:
        if self.state.inspecting is not None:
            return self._next_slice(self.state.inspecting)
        day = min(self._auctions.state.days, key=self.due_ns)
        auction, time_ns = self._auctions.on(day), stamp.time_ns
        stage = auction.stage
        if auction.has_ended:
            return Decision([facts.AuctionForgotten(day)])
        is_past_gate = stage.phase != "open" or time_ns >= stage.closes_ns
        has_safeguards = self._in_force.has_safeguards
        if has_safeguards and is_past_gate and (setback := self.setbacks.decide(day, time_ns)):
            return setback
        if stage.phase == "confirming" and stage.is_inspected:
            # Where the TSO is silent, its sale limit has to do, and that has been checked.
            return Decision([AuctionStaged(day, replace(stage, phase="solving"))])
        return self._inspect(day, time_ns)

    def _inspect(self, day: date, time_ns: int) -> Decision:
        start, own = facts.AuctionInspecting(day, time_ns), self._auctions.on(day).orders
        costs = (cost_of(each) for orders in own.values() for each in orders.values())
        if slice_cost(self._in_force.rules, costs):
            return Decision([start])
        whole = self._rounds.next_slice(start, NEVER)
        whole.decision.add(self._after_inspection(start, whole.progress.offered_kw))
        return whole.decision

    def _next_slice(self, before: facts.AuctionInspecting) -> Decision:
        most_cost = self._in_force.rules.limits.on_work["orders_at_once"]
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
        if stage.phase == "open" and inspection.since_ns < stage.closes_ns:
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
        auction, rules, decision = self._auctions.on(day), self._auctions.rules_of(day), Decision()
        cause_for_check = self._sellers.causes_for_checks(time_ns)
        for participant, power_kw in offered_kw.items():
            kw_quarters = power_kw * rules.minutes // 15
            earlier = auction.large_sales.get(participant)
            if earlier and earlier.confirmed is not False and kw_quarters <= earlier.kw_quarters:
                continue
            if cause := cause_for_check(participant, kw_quarters):
                sale = LargeSale(cause, kw_quarters, asked_ns=time_ns)
                decision.facts.append(facts.LargeSaleNoted(day, participant, sale))
        attempt = (auction.stage.attempt or 0) + 1 if self._in_force.has_safeguards else UNSET
        stage = Stage("solving", time_ns, True, auction.stage.reopened, attempt)
        if decision.facts and rules.large_sales:
            deadline_ns = time_ns + rules.large_sales.answer_minutes * MINUTE_NS
            stage = replace(stage, phase="confirming", closes_ns=deadline_ns)
        decision.facts.append(AuctionStaged(day, stage))
        return decision

    def to_solve(self) -> list[date]:
        days = self._auctions.state.days
        return [day for day, auction in days.items() if auction.stage.phase == "solving"]

    @decides
    def solved(self, instruction: AuctionSolved, stamp: Stamp) -> Decision:
        auctions, day, stage = self._auctions, instruction.day, instruction.stage
        is_awaited = stage.phase == "solving" and auctions.on(day).stage == stage
        is_inspected_again = self.state.inspecting and self.state.inspecting.day == day
        if not is_awaited or is_inspected_again or self.due_ns(day) <= stamp.time_ns:
            raise RefusedError("stale_result", f"the auction for {day} awaits no such result")
        # The main session's result is not published if there is another (3.3.3).
        if additional := self._additional_session(day, instruction.result, stamp.time_ns):
            return Decision([AuctionStaged(day, additional)])
        decision = book_result(auctions, day, instruction.result, stamp.time_ns)
        decision.facts.append(AuctionStaged(day, replace(stage, phase="cleared")))
        return decision

    def _additional_session(self, day: date, result: Result, time_ns: int) -> Stage | None:
        """For the periods that have no price (3.3.1), unless it would cost the day a period."""
        auctions, auction = self._auctions, self._auctions.on(day)
        closes_ns = time_ns + auctions.rules_of(day).additional_minutes * MINUTE_NS
        if closes_ns == time_ns or auction.stage.reopened:
            return None
        is_late = self.setbacks.first_deliverable(day, closes_ns) > auction.first_period
        if is_late and self._in_force.has_safeguards:
            return None
        reopened = tuple(
            auctions.contract(day, each.zone, each.period).key
            for each in result.prices
            if each.price is None and each.period >= auction.first_period
        )
        stage = Stage("additional", closes_ns, True, reopened, auction.stage.attempt)
        return stage if reopened else None

    @decides
    def reschedule(self, request: messages.RescheduleAuction, stamp: Stamp) -> Decision:
        auctions, day, gate_ns = self._auctions, request.day, to_ns(request.closes_at)
        is_reopened = self.setbacks.can_reopen(day, stamp.time_ns)
        stage = (auctions.on(day) if is_reopened else auctions.still_open(day, stamp.time_ns)).stage
        earliest_ns = stamp.time_ns if is_reopened else stage.closes_ns
        latest_ns = self.setbacks.latest_gate_ns(day)
        if stage.phase == "additional" or not earliest_ns < gate_ns <= latest_ns:
            latest = self._in_force.calendar.local(latest_ns).isoformat()
            problem = f"the gate moves only later, up to {latest}"
            raise RefusedError("invalid_time", problem, "3.2.1")
        moved = replace(stage, phase="open", closes_ns=gate_ns, why=UNSET)
        return Decision([AuctionStaged(day, moved)])

    @decides
    def cancel(self, request: messages.CancelAuction, stamp: Stamp) -> Decision:
        auctions, day = self._auctions, request.day
        if auctions.on(day).has_ended:
            raise RefusedError("too_late", f"the auction for {day} has ended")
        if (day - self._in_force.calendar.day_of(stamp.time_ns)).days > MAX_DAYS_AHEAD:
            problem = f"an auction is cancelled at most {MAX_DAYS_AHEAD} days before delivery"
            raise RefusedError("too_far_ahead", problem)
        if day not in auctions.state.days:
            auctions.still_open(day, stamp.time_ns)
        return cancellation(auctions, day, request.reason, stamp.time_ns)
