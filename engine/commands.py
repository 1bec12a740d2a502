"""The kernel's main loop: one command after another, each vetted, matched and answered."""

from compiled.instructions import prefetch
from compiled.jit import EntryPoint, kernel
from compiled.tables import Table
from engine.books import forget_draft
from engine.events import reject
from engine.fills import cancel
from engine.groups import obey_group
from engine.ids import find_order
from engine.lapses import end_early, may_have_lapsed_orders
from engine.lookahead import DISTANCE, look_ahead
from engine.matching import execute
from engine.orders import admit, amend, set_aside
from engine.state import NONE, Core
from engine.sweeps import obey_exchange
from engine.work import FREE_WORK, begin_run, begin_step, bill, round_work
from wattbook.records import Action, Command, Flag, Reason, Refusal

# The loop hands its events over after this much work, so that their buffer has a bound.
EVENTS_PER_ROUND = 16_384


@kernel
def obey_order(core: Core, command: Command, hashed: int) -> None:
    row = find_order(core, hashed, command.participant, command.client_id)
    incoming = NONE
    if command.action == Action.NEW:
        incoming = admit(core, command, hashed, row, 0)
    elif row <= NONE:
        reject(core, command, (Refusal.UNKNOWN_ORDER, 0, 0))
    elif command.action == Action.CANCEL:
        cancel(core, row, Reason.REQUESTED.value).flags |= Flag.REPLY
    elif core.step.meets_lapsed and end_early(core, row):
        reject(core, command, (Refusal.UNKNOWN_ORDER, 0, 0))
    elif command.action == Action.DEACTIVATE:
        set_aside(core, command, row)
    else:
        incoming = amend(core, command, row)
    if incoming != NONE:
        execute(core, incoming)


@EntryPoint
def run_commands(
    core: Core, commands: Table[Command], start: int, time_ns: int, budget: int
) -> int:
    """Obey the commands from `start` on, and return where the round stopped.

    They must be well formed: known actions and participants, and every group whole.
    The budget is for all rounds together. The step that spends it is the last.
    """
    batch = core.batch
    if start == 0:
        begin_run(core)
    batch.time_ns = time_ns
    batch.events = batch.changes = batch.unlisted = batch.visits = 0
    core.step.meets_lapsed = may_have_lapsed_orders(core)
    forget_draft(core)
    most_work = max(min(budget - core.run.work, EVENTS_PER_ROUND), 1)
    number = hashed = start
    work = 0
    while number < len(commands) and work < most_work:
        command = commands[number]
        while hashed < min(number + command.legs + DISTANCE, len(commands)):
            look_ahead(core, commands, hashed, start)
            hashed += 1
        prefetch(commands[min(number + 2 * DISTANCE, len(commands) - 1)])
        batch.command = number
        batch.actor = command.actor
        begin_step(core)
        if command.action < Action.GROUP:
            obey_order(core, command, core.command_hashes[number].value)
        elif command.action == Action.GROUP:
            obey_group(core, commands, number)
        else:
            obey_exchange(core, command)
        step_work = round_work(core) - work
        if step_work > FREE_WORK and command.action <= Action.GROUP:
            free_work = FREE_WORK * (1 + command.legs) + core.step.work_of_others
            bill(core, command.participant, step_work - free_work)
        work += step_work
        number += 1 + command.legs
    core.run.work += work
    return number
