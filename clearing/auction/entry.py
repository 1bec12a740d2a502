"""What participants, the TSO and the operator may do until an auction's gate."""

from collections import Counter
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from functools import cache

import msgspec
from msgspec.structs import replace

from clearing.auction.days import Auctions
from clearing.auction.exposure import Holding, cost_of
from clearing.auction.facts import AuctionCapacitySet, AuctionSaleLimitSet, Entered
from clearing.auction.inspection import Inspection, check_form, parents_first
from clearing.listing import from_key
from risk.funds import Funds
from wattbook import units
from wattbook.auction import Order, Step
from wattbook.auction_checks import check_links
from wattbook.auction_messages import from_message, step_to_message, to_message
from wattbook.contracts import Contract
from wattbook.errors import InputError, RefusedError
from wattbook.log import encode
from wattbook.messages import auction as messages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.participants import Roster
from wattbook.segments import (
    Conclusion,
    Decision,
    Pace,
    Paused,
    Segment,
    StaleError,
    Stamp,
    Stateless,
    answers,
    decides,
    prepares,
)

_STEPS_BETWEEN_PAUSES = 200
_CONVERSION_COST = 5  # as a multiple of `cost_of`
_decode_entered = msgspec.json.Decoder(Entered).decode


def _rows(orders: Iterable[tuple[int, Entered]]) -> Section:
    for place, entered in orders:
        yield place, (yield from _showing(entered))


def _showing(entered: Entered) -> Paused[messages.AuctionOrderState]:
    order = entered.order
    shown = to_message(replace(order, steps=()), entered.unit, entered.border)
    for first in range(0, len(order.steps), _STEPS_BETWEEN_PAUSES):
        if first:
            yield
        shown.steps += map(step_to_message, order.steps[first : first + _STEPS_BETWEEN_PAUSES])
    return messages.AuctionOrderState(shown, entered.code, entered.status, entered.refusal)


def _converted(message: messages.AuctionOrder, participant: str) -> Paused[Order]:
    steps: list[Step] = []
    for first in range(0, len(message.steps) or 1, _STEPS_BETWEEN_PAUSES):
        if first:
            yield
        piece = replace(message, steps=message.steps[first : first + _STEPS_BETWEEN_PAUSES])
        order = from_message(piece, participant, message.zone.upper())
        steps += order.steps
    return replace(order, steps=tuple(steps))


class AuctionEntry(Segment[Stateless]):
    def __init__(self, auctions: Auctions, roster: Roster, funds: Funds) -> None:
        self.state = Stateless()
        self._auctions = auctions
        self._roster = roster
        self._funds = funds

    def _listed(
        self, day: date, states: list[messages.AuctionOrderState], held: int
    ) -> messages.AuctionOrders:
        vat_percent = self._auctions.in_force.rules.vat_percent
        return messages.AuctionOrders(day, states, units.money(held, vat_percent))

    @answers
    def list_orders(self, query: messages.ListAuctionOrders, stamp: Stamp) -> Rows:
        assert stamp.participant is not None
        held = self._auctions.on(query.day).held.get(stamp.participant, 0)
        orders = self._auctions.by_place(query.day, stamp.participant)
        if self._auctions.on(query.day).stage.phase == "cancelled":
            return Rows(self._listed(query.day, [], held), "orders", (), query.limit)
        rows = _rows(from_key(orders, *cursor_numbers(query)))
        return Rows(self._listed(query.day, [], held), "orders", rows, query.limit)

    @prepares
    def submit(self, request: messages.SubmitAuctionOrders, stamp: Stamp) -> Paused[Conclusion]:
        auctions, day, participant, pace = self._auctions, request.day, stamp.participant, Pace()
        assert participant is not None
        known = auctions.still_open(day, stamp.time_ns).orders.get(participant, {})
        new = yield from self._read(request, participant, known)
        staying = yield from auctions.without(
            day, participant, [known[n] for n in new if n in known]
        )
        yield from self._check_together(staying, [each.order for each in new.values()])
        inspection = Inspection(auctions, self._funds, day, participant, staying)
        is_inspected = stamp.time_ns >= auctions.inspection_ns(day)
        entered, states = [], []
        for each in parents_first(new.values()) if is_inspected else new.values():
            entered.append(inspection.admit(each) if is_inspected else each)
            if pace.is_due(cost_of(each)):
                yield
        for position, each in enumerate(entered):
            states.append((yield from _showing(each)))
            # A message leaves out a ratio that is its default object, and no log can hold that.
            entered[position] = _decode_entered(encode(each))
            if pace.is_due(cost_of(each)):
                yield

        def conclude(final_stamp: Stamp) -> Decision:
            auctions.still_open(day, final_stamp.time_ns)
            if is_inspected != (final_stamp.time_ns >= auctions.inspection_ns(day)):
                raise StaleError
            if is_inspected and not inspection.still_stands:
                raise StaleError
            last_code = auctions.state.last_code
            for each, state in zip(entered, states, strict=True):
                each.code = state.code = last_code + each.code
            reply = self._listed(day, states, inspection.held)
            return Decision(inspection.facts(entered, []), notices=inspection.notices, reply=reply)

        return conclude

    def _read(
        self, request: messages.SubmitAuctionOrders, participant: int, known: dict[str, Entered]
    ) -> Paused[dict[str, Entered]]:
        """Each order is checked by itself. For now, their codes count from 1."""
        day, rules, pace = request.day, self._auctions.in_force.rules, Pace()
        name, frame = self._roster.name(participant), self._auctions.frame(day)
        new: dict[str, Entered] = {}
        fee, max_kw = int(rules.fee * units.PRICE_SCALE), rules.max_kw
        for code, message in enumerate(request.orders, 1):
            if message.order_id in new:
                raise RefusedError(
                    "duplicate_order", f"{message.order_id!r} names two orders", "3.2.6"
                )
            order, old = (yield from _converted(message, name)), known.get(message.order_id)
            border = message.border and message.border.upper()
            entered = Entered(order, code, fee, unit=message.unit, border=border)
            check_form(entered, frame)
            self._check_source(day, participant, entered, old)
            if any(step.power_kw > max_kw for step in order.steps):
                problem = f"order {order.order_id!r}: a step takes at most {rules.max_quantity} MW"
                raise RefusedError("invalid_quantity", problem, "3.2.6")
            self._check_reopened(day, order, old.order if old else None)
            new[order.order_id] = entered
            if pace.is_due(_CONVERSION_COST * cost_of(entered)):
                yield
        return new

    def _check_source(self, day: date, participant: int, new: Entered, old: Entered | None) -> None:
        auctions, order = self._auctions, new.order
        name = f"order {order.order_id!r}"
        if new.border is not None and order.kind != "curve":
            raise RefusedError("invalid_order", f"{name}: only a curve can name a border")
        if new.unit is not None:
            if order.side == "buy" or new.border is not None:
                problem = f"{name}: only a sale that is not imported can name a unit"
                raise RefusedError("invalid_order", problem)
            period = auctions.contract(day, order.zone, order.steps[0].period)
            auctions.backing.unit_kw(participant, new.unit, period)
        is_moved = old is not None and (old.unit, old.border) != (new.unit, new.border)
        if is_moved and auctions.on(day).stage.phase == "additional":
            raise RefusedError("gate_closed", f"{name} must keep its unit and border", "3.3.6")

    @prepares
    def cancel(self, request: messages.CancelAuctionOrders, stamp: Stamp) -> Paused[Conclusion]:
        auctions, day, participant, pace = self._auctions, request.day, stamp.participant, Pace()
        assert participant is not None
        known = auctions.still_open(day, stamp.time_ns).orders.get(participant, {})
        removed = dict.fromkeys(request.order_ids or known)
        for order_id in removed:
            if order_id not in known:
                raise RefusedError(
                    "unknown_order", f"you have no order {order_id!r} for {day}", "3.2.5"
                )
            self._check_reopened(day, None, known[order_id].order)
            if pace.is_due(cost_of(known[order_id])):
                yield
        staying = yield from auctions.without(day, participant, [known[n] for n in removed])
        yield from self._check_together(staying, [])

        def conclude(final_stamp: Stamp) -> Decision:
            auctions.still_open(day, final_stamp.time_ns)
            inspection = Inspection(auctions, self._funds, day, participant, staying)
            return Decision(inspection.facts([], list(removed)) if removed else [])

        return conclude

    def _check_together(self, staying: Holding, new: list[Order]) -> Paused[None]:
        rules = self._auctions.rules
        # Only a block has a parent, or is one.
        blocks = [each.order for each in staying.blocks.values()]
        blocks += (order for order in new if order.kind != "curve")
        steps = staying.steps + sum(len(order.steps) for order in new)
        if steps > rules.steps_each or len(blocks) > rules.blocks_each:
            most = f"{rules.steps_each:,} steps and {rules.blocks_each:,} blocks or flexible orders"
            raise RefusedError("too_many_orders", f"a day takes at most {most} from you")
        most_steps, pace = rules.steps_a_period, Pace()
        for order in new:
            if most_steps and max(Counter(s.period for s in order.steps).values()) > most_steps:
                problem = f"order {order.order_id!r} has over {most_steps} steps in a period"
                raise RefusedError("too_many_orders", problem)
            if pace.is_due(_CONVERSION_COST + len(order.steps)):
                yield
        check_links(blocks)
        # A family that only buys never pays more than its limits, whichever of it is at a loss.
        sides = {order.order_id: order.side for order in blocks}
        for order in blocks:
            if order.parent is not None and sides[order.parent] != order.side:
                problem = f"order {order.order_id!r} must be on the same side as its parent"
                raise RefusedError("invalid_order", problem, "3.2.6")

    def _check_reopened(self, day: date, new: Order | None, old: Order | None) -> None:
        """In an additional session, nothing may change outside its periods (3.3.6, 3.3.7)."""
        stage = self._auctions.on(day).stage

        if stage.phase != "additional":
            return

        @cache
        def is_outside(zone: str, period: int) -> bool:
            return self._auctions.contract(day, zone, period).key not in stage.reopened

        def outside(order: Order | None) -> object:
            steps = order and [step for step in order.steps if is_outside(order.zone, step.period)]
            return replace(order, steps=steps) if order and steps else None

        if outside(new) != outside(old):
            order_id = next(order.order_id for order in (new, old) if order)
            problem = f"order {order_id!r} may change only in the additional session's periods"
            raise RefusedError("gate_closed", problem, "3.3.6")

    def _run_of_periods(self, name: str, quantity: Decimal, stamp: Stamp) -> tuple[Contract, int]:
        contract = self._auctions.in_force.calendar.parse(name)
        self._auctions.still_open(contract.day, stamp.time_ns)
        if contract.minutes != self._auctions.rules.minutes:
            raise InputError(f"the auction's periods are {self._auctions.rules.minutes} minutes")
        power_kw, lot_kw = units.limit_kw(quantity), self._auctions.in_force.rules.lot_kw
        if power_kw % lot_kw:
            raise InputError(f"the quantity must be a multiple of {units.power_text(lot_kw)} MW")
        return contract, power_kw

    @decides
    def set_capacity(self, request: messages.SetAuctionCapacity, stamp: Stamp) -> Decision:
        contract, power_kw = self._run_of_periods(request.contract, request.quantity, stamp)
        to_zone = self._auctions.in_force.calendar.zone_number(request.to_zone)
        if to_zone == contract.zone or power_kw > units.MAX_KW:
            raise InputError(
                f"a capacity joins two zones, with at most {units.MAX_KW // 1000:,} MW"
            )
        return Decision([AuctionCapacitySet(contract.key, to_zone, power_kw)])

    @decides
    def set_sale_limit(self, request: messages.SetAuctionSaleLimit, stamp: Stamp) -> Decision:
        contract, power_kw = self._run_of_periods(request.contract, request.quantity, stamp)
        participant = self._roster.number(request.participant)
        return Decision([AuctionSaleLimitSet(participant, contract.key, power_kw)])
