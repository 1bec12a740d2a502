"""Counting work: one for each event written, and one for each order or node visited without one."""

from compiled.jit import kernel, rare
from engine.state import Core

# What a command may cost before its sender is billed: an order with one trade and a remainder.
FREE_WORK = 4
# Looking at a resting order costs far less than trading with it.
LOOKS_A_TRADE = 4
# Python looks up in the calendar each contract that has no book.
UNLISTED_WORK = 15


@kernel
def round_work(core: Core) -> int:
    return core.batch.events + core.batch.visits


@rare
def bill(core: Core, participant: int, work: int) -> None:
    if work <= 0:
        return
    if core.bills[participant].work == 0:
        core.debtors[core.run.debtors].row = participant
        core.run.debtors += 1
    core.bills[participant].work += work


@kernel
def begin_run(core: Core) -> None:
    for place in range(core.run.debtors):
        core.bills[core.debtors[place].row].work = 0
    core.run.work = core.run.debtors = core.run.unfinished = 0


@kernel
def begin_step(core: Core) -> None:
    core.step.trades_left = core.settings.trades_at_once
    core.step.looks_left = LOOKS_A_TRADE * core.settings.trades_at_once
    core.step.work_of_others = 0
