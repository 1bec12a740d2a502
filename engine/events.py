"""Writing events. Each takes the next number in its participant's private sequence."""

from compiled.instructions import clear
from compiled.jit import kernel, rare
from engine.state import Core, Order
from risk.checks import Verdict
from wattbook.records import Command, Event, Flag, Happened


@kernel
def emit(core: Core, happened: Happened, participant: int) -> Event:
    batch, member = core.batch, core.members[participant]
    event = core.events[batch.events]
    batch.events += 1
    member.seq += 1
    clear(event)
    event.happened = happened
    event.participant = participant
    event.actor = batch.actor
    event.command = batch.command
    event.seq = member.seq
    return event


@kernel
def describe(core: Core, event: Event, order: Order) -> None:
    event.side = order.side
    event.execution = order.execution
    event.flags = order.flags
    event.price = order.price
    event.power_kw = event.open_kw = order.open_kw
    event.shown_kw = order.shown_kw
    event.revision = order.revision
    event.fee = order.fee
    event.order_id = order.order_id
    event.contract = core.books[order.book].orders_contract
    event.client_id = order.client_id
    event.peak_kw = order.peak_kw
    event.peak_delta = order.peak_delta
    event.expires_ns = order.expires_ns


@kernel
def emit_change(core: Core, happened: Happened, order: Order) -> Event:
    """An event that describes the order as it stands, one revision on. The caller amends it."""
    event = emit(core, happened, order.participant)
    describe(core, event, order)
    event.revision += 1
    return event


@kernel
def emit_reply(core: Core, happened: Happened, command: Command) -> Event:
    """An event that repeats the command."""
    event = emit(core, happened, command.participant)
    event.flags = Flag.REPLY
    event.side = command.side
    event.execution = command.execution
    event.price = command.price
    event.power_kw = command.power_kw
    event.contract = command.contract
    event.client_id = command.client_id
    return event


@rare
def reject(core: Core, command: Command, verdict: Verdict) -> None:
    event = emit_reply(core, Happened.REJECTED, command)
    event.reason, event.needed, event.allowed = verdict
