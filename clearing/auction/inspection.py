"""The conditions of Trading Rules 3.2.7, against the escrow that intraday orders draw on too."""

from collections.abc import Iterable
from datetime import date
from operator import attrgetter

from msgspec.structs import replace

from clearing.auction.borders import cut_to_rights
from clearing.auction.days import Auctions
from clearing.auction.exposure import MONEY, Holding, Needs, generators, needs_of
from clearing.auction.facts import AuctionOrdersSet, Entered
from risk.funds import EscrowHeld, Funds
from risk.standing import refusal_for
from wattbook import units
from wattbook.auction import Auction
from wattbook.auction_checks import check_order
from wattbook.auction_messages import to_message
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.log import Fact
from wattbook.messages.auction import AuctionOrderCut, AuctionOrderRejected
from wattbook.messages.base import Private
from wattbook.refusals import shortfall

UNCONFIRMED = "sales_unconfirmed", "the TSO has not confirmed that your sales are backed", "3.2.13"


def check_form(entered: Entered, frame: Auction) -> None:
    try:
        check_order(entered.order, frame)
    except RefusedError as error:
        rule = "3.2.7(5)" if error.code == "price_out_of_range" else "3.2.6"
        raise RefusedError(error.code, error.message, rule) from None


class Inspection:
    """One participant's orders for a day, inspected one after another beside those that stay."""

    def __init__(
        self,
        auctions: Auctions,
        funds: Funds,
        day: date,
        participant: int,
        staying: Holding | None = None,
    ) -> None:
        """Admitted orders are added to `staying`."""
        self._auctions, self._day, self._participant = auctions, day, participant
        self._frame = auctions.frame(day)
        self._holding = staying or Holding(self._frame)
        self._exposure = self._holding.exposure
        auction = auctions.on(day)
        self._held = auction.held.get(participant, 0)
        self._sale_limits_kw = auction.sale_limits_kw.get(participant, {})
        self._funds = funds
        self._most = self._most_now()
        self._bars = funds.bars(participant)
        self._first_period = auction.first_period
        sale = auction.large_sales.get(participant) if auctions.in_force.has_safeguards else None
        self._is_refused_by_tso = sale is not None and sale.confirmed is False
        self._left_kw: dict[tuple[str | None, tuple[str, int]], int | None] = {}
        self.notices: list[tuple[int, Private]] = []

    def _most_now(self) -> int:
        free = self._funds.free_units(self._participant)
        # An invoice comes before the orders that were admitted earlier.
        return (free if self._auctions.in_force.has_safeguards else max(free, 0)) + self._held

    @property
    def still_stands(self) -> bool:
        """Would the account, as it is now, admit the same orders?"""
        is_covered = self._most_now() >= min(self.held, self._most)
        return is_covered and self._funds.bars(self._participant) == self._bars

    def admit(self, entered: Entered) -> Entered:
        """Raises if it fails a condition. A parent must come before its children."""
        order = entered.order
        if self._bars and (refusal := refusal_for(self._bars)):
            raise refusal
        if self._is_refused_by_tso and order.side == "sell":
            raise RefusedError(*UNCONFIRMED)
        check_form(entered, self._frame)
        if order.parent is not None and not self._is_admitted(order.parent):
            problem = f"order {order.order_id!r}: its parent has been rejected"
            raise RefusedError("parent_rejected", problem, "3.2.9")
        entered = self._within_rights(self._deliverable(entered))
        needs = needs_of(entered, self._frame)
        self._check_capacity(entered, needs)
        extra = self._exposure.extra(entered, needs)
        self._check_money(order.order_id, extra.get(MONEY, 0))
        self._check_sales(order.order_id, extra)
        entered = replace(entered, status="admitted", refusal=None)
        self._holding.add(entered, needs)
        if entered.order != order:
            left = to_message(entered.order, entered.unit, entered.border)
            self.notices.append((self._participant, AuctionOrderCut(self._day, left)))
        return entered

    def _is_admitted(self, block_id: str) -> bool:
        block = self._holding.blocks.get(block_id)
        return block is not None and block.status == "admitted"

    def _deliverable(self, entered: Entered) -> Entered:
        """Without the periods that can no longer be nominated. A block cannot do without any."""
        if self._first_period == 1:
            return entered
        order = entered.order
        steps = tuple(step for step in order.steps if step.period >= self._first_period)
        if not steps or (order.kind == "block" and steps != order.steps):
            problem = f"periods before {self._first_period} can no longer be nominated"
            raise RefusedError("too_late", f"order {order.order_id!r}: {problem}", "3.6.1")
        return replace(entered, order=replace(order, steps=steps))

    def _within_rights(self, entered: Entered) -> Entered:
        order, border, auctions = entered.order, entered.border, self._auctions
        if border is None:
            return entered
        left_kw = {}
        for period in {step.period for step in order.steps}:
            contract = auctions.contract(self._day, order.zone, period)
            held_kw = auctions.backing.rights_kw(self._participant, border, order.side, contract)
            free_kw = held_kw - self._holding.crossing_kw[border, order.side, order.zone, period]
            left_kw[period] = free_kw - free_kw % self._frame.lot_kw
        cut = cut_to_rights(order, left_kw, self._frame.price_step)
        if not cut.steps:
            problem = f"order {order.order_id!r}: you have no daily rights left at {border}"
            raise RefusedError("rights_exceeded", problem, "Market Design 5.5")
        return replace(entered, order=cut)

    def _capacity_left_kw(self, unit: str | None, place: tuple[str, int]) -> int | None:
        if (unit, place) not in self._left_kw:
            backing, who = self._auctions.backing, self._participant
            period = self._auctions.contract(self._day, *place)
            self._left_kw[unit, place] = (
                backing.portfolio_kw(who, period)
                if unit is None
                else backing.unit_kw(who, unit, period)
            )
        return self._left_kw[unit, place]

    def _check_capacity(self, entered: Entered, needs: Needs) -> None:
        for unit in generators(entered):
            offered = self._holding.generated(unit)
            extra = offered.extra(entered, needs)
            for place in sorted(extra.keys() - {MONEY}):
                left_kw = self._capacity_left_kw(unit, place)
                if left_kw is not None and offered.total[place] + extra[place] > left_kw:
                    source = "your units" if unit is None else f"unit {unit!r}"
                    left = f"{units.power_text(max(left_kw, 0))} MW left to {source}"
                    name = f"order {entered.order.order_id!r}"
                    problem = f"{name} takes your sales in period {place[1]} beyond the {left}"
                    raise RefusedError("capacity_exceeded", problem, "Market Design 5.2")

    def _check_money(self, order_id: str, needed: int) -> None:
        free = self._most - self._exposure.total[MONEY]
        if needed > max(free, 0):
            words = shortfall(needed, free, self._auctions.in_force.rules, "free")
            raise RefusedError("insufficient_funds", f"order {order_id!r} {words}", "3.2.7(4)")

    def _sale_limit_kw(self, period: Contract) -> int | None:
        limit_kw = self._sale_limits_kw.get(period.key)
        if limit_kw is None or not self._auctions.in_force.has_safeguards:
            return limit_kw
        sold_kw = self._auctions.backing.sold_intraday_kw(self._participant, period)
        return max(limit_kw - sold_kw, 0)

    def _check_sales(self, order_id: str, extra: Needs) -> None:
        for place in sorted(extra.keys() - {MONEY}) if self._sale_limits_kw else ():
            limit_kw = self._sale_limit_kw(self._auctions.contract(self._day, *place))
            if limit_kw is not None and self._exposure.total[place] + extra[place] > limit_kw:
                limit = f"{units.power_text(limit_kw)} MW in period {place[1]}"
                problem = f"order {order_id!r} takes your sales beyond the TSO's {limit}"
                raise RefusedError("sale_limit_exceeded", problem, "3.2.7")

    @property
    def held(self) -> int:
        return self._exposure.total[MONEY]

    @property
    def offered_kw(self) -> int:
        """Admitted sales, summed over the periods."""
        return self._exposure.total.total() - self.held

    def facts(self, entered: list[Entered], removed: list[str], is_last: bool = True) -> list[Fact]:
        """No money is released while some orders are still to be inspected."""
        held = self.held if is_last else max(self.held, self._held)
        return [
            AuctionOrdersSet(self._day, self._participant, entered, removed, held),
            EscrowHeld(self._participant, held - self._held),
        ]


def parents_first(orders: Iterable[Entered]) -> list[Entered]:
    """In order of registration, except that a child waits for its parent."""
    by_code = sorted(orders, key=attrgetter("code"))
    linked = {each.order.order_id: each for each in by_code if each.order.kind == "block"}
    if not any(each.order.parent for each in linked.values()):
        return by_code
    ordered: dict[str, Entered] = {}
    for entered in by_code:
        if entered.order.parent is not None:
            line = [entered]
            while (parent := line[-1].order.parent) in linked and parent not in ordered:
                line.append(linked[parent])
            ordered |= {each.order.order_id: each for each in reversed(line)}
        else:
            ordered[entered.order.order_id] = entered
    return list(ordered.values())


def rejection(day: date, entered: Entered, error: RefusedError) -> tuple[Entered, Private]:
    order_id = entered.order.order_id
    notice = AuctionOrderRejected(day, order_id, error.code, error.message, error.rule)
    return replace(entered, status="rejected", refusal=str(error)), notice
