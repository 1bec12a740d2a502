"""What a participant's auction orders add up to, kept so that one more costs only its own size."""

from collections import Counter
from collections.abc import Collection, Iterable
from copy import copy
from functools import reduce
from operator import or_
from typing import Self

from clearing.auction.facts import Entered
from wattbook.auction import Auction

# Beside money, an order needs the right to sell in each of its periods.
MONEY = ("", 0)
Needs = dict[tuple[str, int], int]
_ORDER_COST = 20


def cost_of(entered: Entered) -> int:
    """Of inspecting an order, in about microseconds. See `slice_cost`."""
    return _ORDER_COST + len(entered.order.steps)


def needs_of(entered: Entered, frame: Auction) -> Needs:
    """The most that the order can cost and sell. An unpriced step counts at the price limit."""
    order, fee, minutes, costs = entered.order, entered.fee, frame.minutes, []
    sign = 1 if order.side == "buy" else -1
    sold_kw: dict[int, int] = {}
    for step in order.steps:
        if step.price is not None and step.price_end is None:
            paid = sign * step.price
        else:
            limits = frame.price_ranges[step.period] if step.price is None else (step.price,)
            prices = limits if step.price_end is None else (*limits, step.price_end)
            paid = max(prices) if sign > 0 else -min(prices)
        costs.append((paid + fee if paid > 0 else fee) * step.power_kw * minutes // 15)
        if sign < 0:
            sold_kw[step.period] = sold_kw.get(step.period, 0) + step.power_kw
    needs = {(order.zone, period): power_kw for period, power_kw in sold_kw.items()}
    needs[MONEY] = max(costs) if order.kind == "flexible" else sum(costs)
    return needs


def generators(entered: Entered) -> list[str | None]:
    """The unit that a sale draws on, and None for the participant's units as a whole."""
    if entered.order.side == "buy" or entered.border is not None:
        return []
    return [None] if entered.unit is None else [entered.unit, None]


class Exposure:
    """What some orders need together. Of an exclusive group, only one can be accepted."""

    def __init__(self) -> None:
        self.total: Counter[tuple[str, int]] = Counter()
        # Copies share the values of these two, which are therefore replaced and never changed.
        self._members: dict[str, dict[str, Needs]] = {}  # by group and order id
        self._most: dict[str, Needs] = {}

    def copy(self) -> Self:
        twin = copy(self)
        twin.total, twin._members, twin._most = copy(self.total), {**self._members}, {**self._most}
        return twin

    def extra(self, entered: Entered, needs: Needs) -> Needs:
        if entered.order.group is None:
            return needs
        most = self._most.get(entered.order.group, {})
        return {at: more for at, need in needs.items() if (more := need - most.get(at, 0)) > 0}

    def add(self, entered: Entered, needs: Needs) -> None:
        extra, group = self.extra(entered, needs), entered.order.group
        for place, more in extra.items():
            self.total[place] = self.total.get(place, 0) + more
        if group is not None:
            self._members[group] = self._members.get(group, {}) | {entered.order.order_id: needs}
            self._most[group] = self._most.get(group, {}) | {at: needs[at] for at in extra}

    def remove(self, orders: Iterable[tuple[Entered, Needs]]) -> None:
        leaving: dict[str, set[str]] = {}
        for entered, needs in orders:
            if entered.order.group is None:
                self.total.subtract(needs)
            else:
                leaving.setdefault(entered.order.group, set()).add(entered.order.order_id)
        for group, order_ids in leaving.items():
            self.total.subtract(self._most.pop(group))
            members = self._members.pop(group).items()
            if staying := {name: needs for name, needs in members if name not in order_ids}:
                self._members[group] = staying
                self._most[group] = reduce(or_, map(Counter, staying.values()))
                self.total.update(self._most[group])


class Holding:
    """One participant's orders for a day. Only those that are admitted draw on anything."""

    def __init__(self, frame: Auction, orders: Iterable[Entered] = ()) -> None:
        self.frame = frame
        self.steps = 0
        self.blocks: dict[str, Entered] = {}  # and flexible orders
        self.exposure = Exposure()
        self.crossing_kw: Counter[tuple[str, str, str, int]] = Counter()
        self._generated: dict[str | None, Exposure] = {}
        self._original: Holding | None = None
        for entered in orders:
            self.add(entered)

    def draft(self) -> Self:
        """A copy to try changes on. It is good until this one changes."""
        twin = copy(self)
        twin.blocks, twin.crossing_kw = dict(self.blocks), copy(self.crossing_kw)
        twin.exposure, twin._generated, twin._original = self.exposure.copy(), {}, self
        return twin

    def generated(self, unit: str | None) -> Exposure:
        """Sales by unit, with all that are not imports under None."""
        if unit not in self._generated:
            earlier = self._original and self._original._generated.get(unit)
            self._generated[unit] = earlier.copy() if earlier else Exposure()
        return self._generated[unit]

    def add(self, entered: Entered, needs: Needs | None = None) -> None:
        self.steps += len(entered.order.steps)
        if entered.order.kind != "curve":
            self.blocks[entered.order.order_id] = entered
        if entered.status == "admitted":
            needs = needs or needs_of(entered, self.frame)
            self.exposure.add(entered, needs)
            self._cross(entered, 1)
            for unit in generators(entered):
                self.generated(unit).add(entered, needs)

    def remove(self, orders: Collection[Entered]) -> None:
        leaving: dict[Exposure, list[tuple[Entered, Needs]]] = {}
        for entered in orders:
            self.steps -= len(entered.order.steps)
            self.blocks.pop(entered.order.order_id, None)
            if entered.status == "admitted":
                needs = needs_of(entered, self.frame)
                self._cross(entered, -1)
                for exposure in (self.exposure, *map(self.generated, generators(entered))):
                    leaving.setdefault(exposure, []).append((entered, needs))
        for exposure, its_orders in leaving.items():
            exposure.remove(its_orders)

    def _cross(self, entered: Entered, sign: int) -> None:
        if entered.border is not None:
            order = entered.order
            for step in order.steps:
                way = entered.border, order.side, order.zone, step.period
                self.crossing_kw[way] += sign * step.power_kw
