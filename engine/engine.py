"""The kernel as Python sees it: bytes of commands in, bytes of events out."""

import hashlib
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np

from compiled.jit import EntryPoint
from compiled.tables import Table, in_place
from engine import upkeep
from engine.commands import EVENTS_PER_ROUND, run_commands
from engine.recovery import apply_events
from engine.room import MAX_BATCH as MAX_BATCH
from engine.room import (
    WORKING_TABLES,
    grow,
    grow_positions,
    make_room_for_orders,
    new_core,
    used_part,
)
from engine.state import (
    NO_LIMIT,
    NONE,
    Book,
    LevelChange,
    Note,
    Salt,
    SelfTrade,
    Slot,
)
from engine.wire import stamp_commands
from wattbook.contracts import Contract, day_number
from wattbook.errors import WattbookError
from wattbook.layout import CLIENT_ID_BYTES
from wattbook.records import Command, Event, Happened, Refusal, Side
from wattbook.rulebook import Rulebook
from wattbook.units import MAX_PRICE, NEVER, PRICE_SCALE

UNLIMITED = 2**62
# Positions are kept for this many days, in a ring.
POSITION_DAYS = 8
LONGEST_DAY_HOURS = 26
_SMALLEST_INDEX = 1 << 18
# So many places of a doubling id index are copied for each new id. The least bounds how full it
# gets. More is cheaper, since every id is filed twice meanwhile, but one batch must stay short.
_LEAST_PLACES_AN_ID, _PLACES_AN_ID, _PLACES_A_BATCH = 16, 256, 1 << 18


def load_kernel() -> None:
    """Compile or load every entry point now, so that no order waits for the compiler."""
    for entry_point in (run_commands, apply_events, stamp_commands, *vars(upkeep).values()):
        if isinstance(entry_point, EntryPoint):
            entry_point.load()


def _places_to_copy(ids: int) -> int:
    return max(_LEAST_PLACES_AN_ID * ids, min(_PLACES_AN_ID * ids, _PLACES_A_BATCH))


class Engine:
    """Every book, order and account. `configure` must come before anything else."""

    def __init__(self, contract_exists: Callable[[int], bool]) -> None:
        load_kernel()
        self._contract_exists = contract_exists
        self._run_commands = run_commands.load()
        self._changes: list[bytes] = []
        self.sweeps_in_slices = False
        self._room_for_ids = 0  # at least so many more fit the id index
        self.core = new_core(_SMALLEST_INDEX)

    def set_salt(self, secret: str) -> None:
        self.core.table("salt").memory[:] = hashlib.shake_256(secret.encode()).digest(Salt.size)

    def configure(self, rules: Rulebook) -> None:
        """Take on a rulebook's settings, and make room for its limits."""
        limits, settings = rules.limits, self.core.settings
        settings.price_step = rules.price_step
        settings.lot_kw = rules.lot_kw
        settings.max_kw = rules.max_kw
        settings.fee = int(rules.fee * PRICE_SCALE)
        settings.self_trade = SelfTrade[rules.intraday.self_trade.upper()]
        settings.max_orders = limits.open_orders
        settings.max_orders_each = limits.open_orders_each
        settings.max_quotes_each = limits.open_quotes_each or NO_LIMIT
        settings.iceberg_slices = limits.iceberg_slices or NO_LIMIT
        settings.trades_at_once = limits.trades_at_once or NO_LIMIT
        settings.orders_at_once = limits.orders_at_once or NO_LIMIT
        settings.sweeps_in_slices = self.sweeps_in_slices = bool(limits.orders_at_once)
        self._shortest_minutes = min(rules.period_minutes)
        self._positions_per_day = LONGEST_DAY_HOURS * 60 // self._shortest_minutes
        make_room_for_orders(self.core, limits.open_orders)
        grow(self.core, "closed_ids", limits.remembered_ids)
        grow(self.core, "members", limits.participants)
        grow(self.core, "accounts", limits.participants)
        grow_positions(self.core, len(rules.zones) * POSITION_DAYS * self._positions_per_day)
        for _, table in self.core:
            table.touch()

    def _make_room_for_ids(self, more: int, places: int) -> None:
        """A half-full index doubles, `places` at a time: all at once would hold up the market."""
        core = self.core
        needed = 2 * (core.counters.indexed_ids + more)
        while needed > core.id_index.length or core.growth.copied:
            if not core.growth.copied:
                core.replace("spare_index", Table(Slot, 1 << (needed - 1).bit_length()))
            if not upkeep.fill_spare_index(core, places):
                self._room_for_ids = 0
                return
            core.replace("id_index", core.spare_index)
            core.growth.copied = 0
        self._room_for_ids = (core.id_index.length - needed) // 2

    def run(self, commands: bytes, time_ns: int, budget: int = UNLIMITED) -> tuple[bytes, bytes]:
        """Obey up to MAX_BATCH commands, stopping after the step that spends the budget of work.

        Returns the commands that ran, and the events they caused.
        """
        core, count = self.core, len(commands) // Command.size
        if count > MAX_BATCH:
            raise ValueError(f"a batch holds at most {MAX_BATCH} commands")
        self._room_for_ids -= count
        if self._room_for_ids < 0:
            self._make_room_for_ids(count, places=_places_to_copy(count))
        done = 0
        rounds: list[bytes] = []
        while True:
            done = self._run_commands(core, in_place(commands), done, time_ns, budget)
            _, _, _, event_count, change_count, unlisted, _ = core.batch.values()
            events = core.events.head(event_count)
            if unlisted:
                self._name_unknown_contracts(events)
            if change_count:
                self._changes.append(bytes(core.changes.head(change_count)))
            if done == count or self.work >= budget:
                return commands[: done * Command.size], b"".join((*rounds, events))
            rounds.append(bytes(events))

    @property
    def work(self) -> int:
        """What the last run cost: events written, and orders or nodes visited without one."""
        return self.core.run.work

    @property
    def bills(self) -> dict[int, int]:
        """By participant, the last run's work beyond FREE_WORK for each of its commands."""
        core = self.core
        debtors = Note.packing.iter_unpack(core.debtors.head(core.run.debtors))
        return {participant: core.bills[participant].work for (participant,) in debtors}

    def unfinished(self) -> list[Command]:
        """The commands that carry on the sweeps which the last run left."""
        return list(Command.each(bytes(self.core.unfinished.head(self.core.run.unfinished))))

    def stake_claims(self, owner: int, commands: bytes) -> None:
        """Keep the orders that these sweeps of an owner have yet to reach from trading."""
        upkeep.stake_claims(self.core, owner, in_place(commands))

    def free_emptied_books(self) -> None:
        upkeep.free_emptied_books(self.core)

    def _name_unknown_contracts(self, buffer: memoryview) -> None:
        """The kernel has no calendar: to it, every contract without a book has a closed gate."""
        events = Event.array(buffer)
        closed = (events["happened"] == Happened.REJECTED) & (
            events["reason"] == Refusal.GATE_CLOSED
        )
        keys = set(events["contract"][closed].tolist())
        unknown = [key for key in keys if not self._contract_exists(key)]
        events["reason"][closed & np.isin(events["contract"], unknown)] = Refusal.UNKNOWN_CONTRACT

    def apply(self, events: bytes) -> None:
        """Bring the state up to date with events that were decided earlier."""
        step = EVENTS_PER_ROUND * Event.size
        for start in range(0, len(events), step):
            part = events[start : start + step]
            count = len(part) // Event.size
            self._make_room_for_ids(count, places=_places_to_copy(count))
            applied = apply_events(self.core, in_place(part))
            if change_count := self.core.batch.changes:
                self._changes.append(bytes(self.core.changes.head(change_count)))
            if applied < count:
                raise WattbookError(
                    f"the log does not fit the books at {Event(part, applied * Event.size)}"
                )

    def is_open(self, participant: int, client_id: bytes) -> bool:
        named = bytes(Command.new(participant=participant, client_id=client_id))
        is_possible = len(client_id) <= CLIENT_ID_BYTES
        return is_possible and upkeep.open_row(self.core, in_place(named)) != NONE

    def next_expiry_ns(self) -> int:
        return self.core.expiries[1].expires_ns if self.core.counters.expiries else NEVER

    def take_level_changes(self) -> bytes:
        """`LevelChange` records of the watched books since the last call, oldest first."""
        changes, self._changes = self._changes, []
        return b"".join(changes)

    def book_row(self, contract: int) -> int:
        return upkeep.find_book(self.core, contract)

    def book(self, contract: int) -> Book | None:
        row = self.book_row(contract)
        return None if row == NONE else self.core.books[row]

    def list_contract(self, key: int, min_price: int, max_price: int, barred: Refusal) -> None:
        """Open a period's book, or change its terms."""
        book = self.book(key) or self.core.books[upkeep.open_book(self.core, key)]
        contract = Contract.from_key(key)
        span = self.position_span(contract)
        book.min_price, book.max_price, book.quarters = min_price, max_price, contract.quarters
        book.barred = barred
        book.first_position, book.position_count = span.start, span.stop - span.start

    def delist_contract(self, key: int) -> None:
        upkeep.close_books(self.core, key)

    def position_span(self, contract: Contract) -> slice:
        """The contract's columns in `positions()`."""
        sheet = contract.zone * POSITION_DAYS + day_number(contract.day) % POSITION_DAYS
        start, width = sheet * self._positions_per_day, contract.minutes // self._shortest_minutes
        return slice(start + (contract.first - 1) * width, start + contract.last * width)

    def positions(self) -> np.ndarray[Any, np.dtype[Any]]:
        """A live view with a row of `Position` records for each participant."""
        width = self.core.settings.positions_per_participant
        return self.core.positions.record.array(used_part(self.core, "positions")).reshape(
            -1, width
        )

    def _day_span(self, zone: int, day: date) -> slice:
        whole_day = Contract(zone, day, self._shortest_minutes, 1, self._positions_per_day)
        return self.position_span(whole_day)

    def forget_positions(self, zone: int, day: date) -> None:
        # What is offered falls to nothing by itself, once the day's closed books are emptied.
        for column in ("net_sold_kw", "sold_kw", "sale_ceiling_kw"):
            self.positions()[column][:, self._day_span(zone, day)] = 0

    def net_sold_on(self, participant: int, contract: Contract) -> list[int]:
        """Sales less purchases in kW, in each of the market's shortest periods of a contract."""
        net_sold_kw: list[int] = self.positions()["net_sold_kw"][
            participant, self.position_span(contract)
        ].tolist()
        return net_sold_kw

    def sales_on(self, day: date) -> dict[int, int]:
        """Each seller's sales for a recent delivery day, in kW x quarters of an hour."""
        sold_kw = self.positions()["sold_kw"]
        zones = range(sold_kw.shape[1] // (POSITION_DAYS * self._positions_per_day))
        totals = np.sum(
            [sold_kw[:, self._day_span(zone, day)].sum(axis=1) for zone in zones], axis=0
        )
        quarters = self._shortest_minutes // 15
        return {seller: total * quarters for seller, total in enumerate(totals.tolist()) if total}

    def levels(
        self, book_row: int, side: Side, depth: int = UNLIMITED, after_price: int | None = None
    ) -> list[tuple[int, int]]:
        """The price and shown kW of a side's levels, best first: all, or those past a price."""
        sign = 1 if side == Side.BUY else -1
        below_merit = MAX_PRICE + 1 if after_price is None else sign * after_price
        count = upkeep.list_levels(self.core, 2 * book_row + side, below_merit, depth)
        levels = LevelChange.packing.iter_unpack(self.core.changes.head(count))
        return [(sign * merit, shown_kw) for shown_kw, _, merit in levels]

    def orders_of(self, participant: int, from_id: int = 1, most: int = UNLIMITED) -> bytes:
        """A participant's open orders, oldest first, each described by an `Event` record."""
        count = upkeep.list_orders(self.core, participant, max(from_id, 1), most)
        return bytes(self.core.events.head(count))

    def dump(self) -> dict[str, memoryview]:
        """Live views of all state, for a snapshot."""
        return {
            name: used_part(self.core, name) for name, _ in self.core if name not in WORKING_TABLES
        }

    def restore(self, tables: dict[str, bytes]) -> None:
        """Take on what `dump` gave. The engine is new, and configured with the same rulebook."""
        self.core.replace("id_index", Table(Slot, len(tables["id_index"]) // Slot.size))
        for name, content in tables.items():
            grow(self.core, name, len(content) // self.core.table(name).record.size)
        for name, content in tables.items():
            self.core.table(name).memory[: len(content)] = content
        # More orders may rest than the rulebook allows, if its limit was lowered under them.
        make_room_for_orders(self.core, self.core.order_pool.highest)
        self._room_for_ids = 0
        self._make_room_for_ids(0, places=UNLIMITED)
        self.core.books.array["watched"][: self.core.book_pool.highest + 1] = 0
