"""One load test from end to end: prepare, warm up, measure, reconcile."""

import asyncio
import math
import secrets
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import TypeVar, cast

import numpy as np

from bench.load import market
from bench.load.latency import Latencies
from bench.load.ledger import Ledger
from bench.load.market import Stage
from bench.load.pacing import Sender
from bench.load.plan import MAX_SECONDS, Plan
from bench.load.probe import PROBES_A_SECOND, Subscriber
from bench.load.script import TAG_BYTES, Script, write_script
from bench.load.servers import Target
from bench.load.timing import Figures, Say, drive, figures_of
from bench.load.traders import EchoTrader, Trader
from bench.load.wire import Wire
from bench.workload import Workload
from wattbook.binary import SUBPROTOCOL
from wattbook.calendar import Calendar
from wattbook.errors import DisconnectedError, InputError
from wattbook.messages.market_data import Subscribe
from wattbook.messages.orders import ListOrders, Orders
from wattbook.messages.session import LoggedIn, Login
from wattbook.records import Command
from wattbook.rulebook import Rulebook

W = TypeVar("W", bound=Wire)

_WARM_UP_BATCH, _WARM_UP_WINDOW = 100, 2_000
_LAST_UPDATE_POLLS = 200


def _tag() -> bytes:
    return secrets.token_urlsafe(TAG_BYTES)[:TAG_BYTES].encode()


def _scripts(plan: Plan, flow: Workload, calendar: Calendar) -> tuple[Script, Script]:
    """The warm-up and the timed part."""
    commands, tag = Command.array(flow.commands), _tag()
    json_calendar = calendar if plan.protocol == "json" else None
    warm_up, timed = commands[: flow.warm_up], commands[flow.warm_up :]
    return (
        write_script(warm_up, plan.connections, _WARM_UP_BATCH, tag, json_calendar),
        write_script(timed, plan.connections, plan.batch, tag, json_calendar),
    )


async def _warm_up(script: Script, traders: Sequence[Trader], plan: Plan, target: Target) -> None:
    sender = Sender(script, traders, 0, _WARM_UP_WINDOW)
    await drive([sender], replace(plan, rate=0, seconds=MAX_SECONDS), target, lambda text: None)
    if sender.unanswered:
        cause = next((t.failure for t in traders if t.failure), "the server fell silent")
        raise DisconnectedError(f"the warm-up failed: {cause}")


async def _opened(stack: ExitStack, wire: W, url: str, subprotocol: str | None = None) -> W:
    stack.callback(wire.close)
    return await wire.open(url, subprotocol)


async def _log_in(stack: ExitStack, url: str, token: str, subprotocol: str | None) -> Trader:
    """Its orders end with its connection, so that no run leaves any behind."""
    trader = await _opened(stack, Trader(), url, subprotocol)
    login = cast(LoggedIn, await trader.ask(Login(token, on_disconnect="cancel")))
    trader.participant = login.participant or ""
    return trader


async def _orders_of(trader: Trader) -> Orders:
    return cast(Orders, await trader.ask(ListOrders()))


async def _market_data(probing: Sender, subscribers: list[Subscriber]) -> tuple[Figures, Figures]:
    due_ns = probing.due_ns()
    for _ in range(_LAST_UPDATE_POLLS):
        if any(each.probes_seen < len(due_ns) for each in subscribers):
            await asyncio.sleep(0.01)
    arrivals = [each.arrivals_ns()[: len(due_ns)] for each in subscribers]
    waits = Latencies(np.concatenate([came - due_ns[: len(came)] for came in arrivals]))
    counts = {
        "missed": len(due_ns) * len(subscribers) - waits.count,
        "frames": sum(each.frames for each in subscribers),
    }
    return waits.summary() | counts, waits.detail()


async def _reconcile(
    stage: Stage, traders: list[Trader], before: list[Orders], before_kw: dict[int, int]
) -> tuple[Ledger, Figures]:
    ledger, volume = Ledger(stage.calendar), {}
    try:
        # All are asked first: the reckoning holds up the loop, and with it the answers to pings.
        after = [await _orders_of(trader) for trader in traders]
        after_kw = await market.traded_kw(stage)
    except (DisconnectedError, OSError) as error:
        ledger.faults.append(f"the server's state could not be read: {error}")
    else:
        for trader, first, last in zip(traders, before, after, strict=True):
            ledger.refusals += trader.refused_too
            ledger.enter(trader.participant, trader.texts, trader.records, first, last)
        volume = ledger.check_volume(before_kw, after_kw, is_alone=stage.target.pid is not None)
    return ledger, {"events": ledger.events, "open_orders": ledger.open_orders, **volume}


async def run_load(stage: Stage, plan: Plan, file: Workload | None, say: Say) -> Figures:
    target, calendar = stage.target, stage.calendar
    say(f"preparing up to {plan.count:,} commands")
    flow = market.choose_flow(plan, calendar.rules, stage.contracts, file)
    warm_up, script = _scripts(plan, flow, calendar)
    books = market.busiest(flow, plan.books) or stage.contracts[:1]
    names, probe = list(map(calendar.name, books)), market.probe_in(calendar, books[0])
    subprotocol = SUBPROTOCOL if plan.protocol == "binary" else None
    with ExitStack() as stack:
        tokens = stage.tokens[: plan.connections]
        traders = [await _log_in(stack, target.url, token, subprotocol) for token in tokens]
        probers = (
            [await _log_in(stack, target.url, stage.tokens[-1], None)] if plan.subscribers else []
        )
        everyone = traders + probers
        if len({trader.participant for trader in everyone}) < len(everyone):
            raise InputError("each token must be of a different participant")
        before = [await _orders_of(trader) for trader in everyone]
        before_kw = await market.traded_kw(stage)
        await _warm_up(warm_up, traders, plan, target)
        subscribers = []
        for token in stage.subscriber_tokens(plan.subscribers):
            subscribers.append(subscriber := await _opened(stack, Subscriber(probe), target.url))
            await subscriber.ask(Login(token))
            await subscriber.ask(Subscribe("book", names))
        senders = [Sender(script, traders, plan.rate, plan.most_unanswered)]
        if probers:
            changes = probe.commands(math.ceil(plan.seconds * PROBES_A_SECOND))
            senders.append(
                Sender(write_script(changes, 1, 1, _tag(), calendar), probers, PROBES_A_SECOND, 0)
            )
        usage = await drive(senders, plan, target, say)
        watched = await _market_data(senders[1], subscribers) if probers else None
        say("reconciling")
        ledger, totals = await _reconcile(stage, everyone, before, before_kw)
        ledger.faults += dict.fromkeys(each.failure for each in subscribers if each.failure)
    figures = {"plan": describe(plan), **figures_of(senders[0], usage)}
    if unanswered := sum(sender.unanswered for sender in senders):
        ledger.faults.append(f"commands and replies differ in number by {unanswered:,}")
    if watched:
        figures["market_data"] = {"books": " ".join(names), **watched[0]}
        figures["detail"]["market_data"] = watched[1]
    if target.pid is not None:
        figures["server"] = {
            "cpu_share": usage.server_cpu_share,
            "snapshot_share": usage.snapshot_share,
        }
    sent = int(warm_up.commands[-1]) + sum(int(s.script.commands[s.frames_sent]) for s in senders)
    return figures | {
        "warm_up_commands": int(warm_up.commands[-1]),
        "refused_share": ledger.refusals.total() / max(sent, 1),
        "refusals": dict(ledger.refusals.most_common()),
        "reconciliation": {"ok": not ledger.faults, **totals, "faults": ledger.faults},
    }


async def run_echo(target: Target, plan: Plan, rules: Rulebook, say: Say) -> Figures:
    """The frames that our own exchange would get, over as many connections."""
    calendar = Calendar(rules)
    flow = market.choose_flow(plan, rules, market.contracts_at_opening(calendar), None)
    warm_up, script = _scripts(plan, flow, calendar)
    with ExitStack() as stack:
        traders = [await _opened(stack, EchoTrader(), target.url) for _ in range(plan.connections)]
        await _warm_up(warm_up, traders, plan, target)
        sender = Sender(script, traders, plan.rate, plan.most_unanswered)
        usage = await drive([sender], plan, target, say)
    if sender.unanswered:
        raise DisconnectedError(f"the echo server left {sender.unanswered:,} commands unanswered")
    return figures_of(sender, usage) | {"server": {"cpu_share": usage.server_cpu_share}}


def describe(plan: Plan) -> Figures:
    return {name: value for name, value in asdict(plan).items() if value is not None}
