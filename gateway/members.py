"""A member: a participant with all its sessions, or an operator's or the TSO's token.

It has one rate, and one place in the turns. While it is clear its orders go straight into the next
batch. Once anything of its own has to wait, all that follows waits behind it.
"""

import asyncio
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from gateway.backlog import FULL_BYTES, Backlog, Message, Orders
from gateway.rates import Bucket
from gateway.sequencer import BATCH_WORK, Sequencer
from gateway.turns import Job, Lane, Signal, Turnstile
from wattbook.layout import Buffer
from wattbook.messages.base import Error, RequestId
from wattbook.messages.orders import MassCancel
from wattbook.records import Command

if TYPE_CHECKING:
    from gateway.session import Session

# A backlog goes to the kernel in runs of about this many commands.
_RUN_BYTES = 2048 * Command.size
_CANCELS_A_SLICE = 256


class Member:
    def __init__(self, sequencer: Sequencer, participant: int | None, bucket: Bucket) -> None:
        self.participant = participant
        self.bucket = bucket
        self.sessions: list[Session] = []
        self.inward, self.outward = Lane(sequencer.turns), Lane(sequencer.turns)
        self.long_frames, self.resumes = Turnstile(), Turnstile()
        self.backlog = Backlog()
        self.has_room = Signal()
        self.queued_bytes = 0  # written for its sessions, whose sockets are full
        self._sequencer = sequencer
        self._is_busy = False
        # From a debt until the backlog is empty, requests are delayed and none is refused.
        self._is_paying_off = False
        self._long_step_at: float | None = None
        self._news = Signal()
        # Only its place says which binary frame a refusal is for, so no cancel may overtake it.
        self._refusals_ahead: dict[Session, Message] = {}

    @property
    def is_full(self) -> bool:
        return self.backlog.size > FULL_BYTES

    @property
    def outruns_its_replies(self) -> bool:
        """Then it is slowed down, or else it would be closed as a slow reader."""
        return bool(self.outward.jobs) and any(each.delivery.is_outrun for each in self.sessions)

    def admit(self, units: int, may_borrow: bool = False) -> int | None:
        """What is still to pay for a request of that cost, or None if it is over the rate."""
        if self.bucket.take_all(units, may_borrow):
            return 0
        return units if self._is_paying_off or self.bucket.level < 0 else None

    def submit(
        self,
        session: "Session",
        commands: Buffer,
        request_ids: Mapping[int, RequestId],
        unpaid: int,
    ) -> None:
        if self._is_busy or unpaid or not self._sequencer.submit(commands, session, request_ids):
            self.queue(Orders(session, bytes(commands), dict(request_ids), unpaid))

    def queue(self, item: Orders | Message) -> None:
        self.backlog.append(item)
        self._news.give()
        if not self._is_busy:
            self._is_busy = True
            self.inward.add(self._work_off())

    def put_back(self, orders: Orders) -> None:
        self.backlog.put_first(orders)
        self._get_busy()

    def charge(self, work: int) -> None:
        self.bucket.charge(work)
        if work > BATCH_WORK:
            self._long_step_at = asyncio.get_running_loop().time()
            self._get_busy()

    def _get_busy(self) -> None:
        self._news.give()
        if not self._is_busy:
            self._is_busy = True
            self.inward.add_later(self._work_off())

    def _work_off(self) -> Job:
        sequencer, items = self._sequencer, self.backlog.items
        while items or self._long_step_at is not None:
            # Its own earlier commands may be in the batch. They run, or come back to the backlog.
            sequencer.catch_up()
            if self._long_step_at is not None:
                yield from self._stand_aside(self._long_step_at)
            elif items[0].session.is_dropped:
                self._pop()
            elif sequencer.is_congested or self.outruns_its_replies:
                yield sequencer.after_commit
            elif self.bucket.seconds_in_debt() and not self._goes_in_debt(items[0]):
                yield from self._pay_off()
            elif isinstance(items[0], Orders):
                self._run_orders()
            else:
                message = self._pop()
                assert isinstance(message, Message)
                yield from message.session.requests.carry_out(message)
            if items:
                yield None
        self._is_busy = self._is_paying_off = False

    def _pop(self) -> Orders | Message:
        item = self.backlog.pop()
        if self._refusals_ahead.get(item.session) is item:
            del self._refusals_ahead[item.session]
        if not item.session.is_dropped:
            self.bucket.charge(item.unpaid)
        if not self.is_full:
            self.has_room.give()
        return item

    def _run_orders(self) -> None:
        items, size = self.backlog.items, 0
        while items and isinstance(orders := items[0], Orders) and size < _RUN_BYTES:
            session = orders.session
            if not session.is_dropped and not self._sequencer.submit(
                orders.commands, session, orders.request_ids
            ):
                break
            size += self._pop().size
        self._sequencer.catch_up()

    def _stand_aside(self, since: float) -> Job:
        """After a step longer than a turn, the others get as long as it took to make durable."""
        self._long_step_at = None
        loop = asyncio.get_running_loop()
        yield self._sequencer.after_commit
        yield partial(loop.call_later, loop.time() - since)

    def _goes_in_debt(self, item: Orders | Message) -> bool:
        """A refusal for the rate was made before the debt, so there cannot be a flood of them."""
        if isinstance(item, Message) and isinstance(item.content, Error):
            return item.content.code == "rate_limited"
        return self._withdraws_orders(item)

    def _withdraws_orders(self, item: Orders | Message) -> bool:
        if not (isinstance(item, Message) and isinstance(item.content, MassCancel)):
            return False
        members = self._sequencer.exchange.engine.core.members
        return self.participant is None or members[self.participant].open_orders > 0

    def _pay_off(self) -> Job:
        """Wait for the debt to be paid, or for more to arrive. Meanwhile only cancels act."""
        self._is_paying_off = True
        if not self.backlog.unsearched:
            loop = asyncio.get_running_loop()
            paid = loop.call_later(self.bucket.seconds_in_debt(), self._news.give)
            yield self._news
            paid.cancel()
            return
        item = self.backlog.unsearched.popleft()
        if item.session.is_dropped:
            return
        if isinstance(item, Orders):
            if item.session not in self._refusals_ahead:
                yield from self._let_cancels_pass(item)
        elif isinstance(item.content, Error) and item.session.connection.is_binary:
            self._refusals_ahead[item.session] = item
        elif self._withdraws_orders(item):
            # It acts again in its place, on whatever the requests ahead of it have entered.
            yield from item.session.requests.cancel_ahead(item)

    def _let_cancels_pass(self, orders: Orders) -> Job:
        """A cancel whose order is not open keeps its place: that order may be on its way."""
        engine, passing = self._sequencer.exchange.engine, []
        for count, position in enumerate(orders.cancels(), 1):
            cancel = Command(orders.commands, position * Command.size)
            if engine.is_open(cancel.participant, cancel.client_id):
                passing.append(position)
            if count % _CANCELS_A_SLICE == 0:
                yield None
        if passing and not orders.session.is_dropped:
            self._sequencer.catch_up()
            cancels = orders.take_out(passing)
            self._sequencer.submit(cancels.commands, orders.session, cancels.request_ids)
            self._sequencer.catch_up()
