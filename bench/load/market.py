"""Getting a server's market ready for a load, and choosing the orders to send it."""

import asyncio
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from bench.load.ledger import to_kw
from bench.load.plan import MAX_COMMANDS, Plan
from bench.load.probe import Probe
from bench.load.servers import Target
from bench.load.wire import patiently
from bench.workload import SALE_LIMIT_MW, Workload, read_workload
from bench.workloads import NAMES, generate
from bench.workloads.market import DEFAULT_CONTRACTS, FIRST_DAY
from engine.sale_limits import DAYS_AHEAD
from wattbook.calendar import ONE_DAY, Calendar
from wattbook.client import Client
from wattbook.contracts import Contract
from wattbook.errors import InputError
from wattbook.messages.access import AddParticipant, ParticipantAdded
from wattbook.messages.base import Reply, Request
from wattbook.messages.funds import Deposit, SetSaleLimit, SetTradeLimit
from wattbook.messages.market_data import ContractStatistics
from wattbook.messages.session import GetMarket, Market
from wattbook.records import Command
from wattbook.rulebook import Rulebook
from wattbook.units import MAX_BALANCE, to_ns

# Time to prepare a run and to reconcile it, within which no gate should close.
_GATE_MARGIN = timedelta(minutes=5)
_PROBE_TICKS_ABOVE_FLOOR = 37
_PROBE_CYCLE = 1000
_SUBSCRIBERS_A_TOKEN = 100


@dataclass(frozen=True)
class Stage:
    """A market's open contracts, nearest first, and the tokens of those who will trade there."""

    target: Target
    calendar: Calendar
    contracts: list[int]
    tokens: list[str]  # the probe's is the last
    spare_tokens: list[str]  # for the subscribers that one token has no room for

    @property
    def watcher_token(self) -> str:
        return self.target.operator_token or self.tokens[-1]

    def subscriber_tokens(self, count: int) -> list[str]:
        """Shared out evenly, since a server limits each member's connections."""
        return list(islice(cycle([self.watcher_token, *self.spare_tokens]), count))


def read_file(plan: Plan, rules: Rulebook) -> Workload | None:
    """The plan's order-flow file, unless it names a generated workload."""
    if plan.workload in NAMES:
        return None
    if not Path(plan.workload).is_file():
        raise InputError(f"{plan.workload!r} is neither a file nor one of {', '.join(NAMES)}")
    workload = read_workload(Path(plan.workload), rules)
    if len(workload) > MAX_COMMANDS:
        raise InputError(f"a run takes at most {MAX_COMMANDS:,} commands, not {len(workload):,}")
    return workload


def choose_flow(
    plan: Plan, rules: Rulebook, contracts: list[int], file: Workload | None
) -> Workload:
    if file is not None:
        commands = file.commands[: plan.count * Command.size]
        return Workload(file.name, rules, file.participants, commands)
    return generate(
        plan.workload, plan.count, plan.seed,
        rules=rules, contracts=contracts, participants=plan.connections, resting=plan.resting,
    )  # fmt: skip


def opening_time(rules: Rulebook, file: Workload | None = None) -> datetime:
    """Where the clock of our own server stands: at the opening of the last day traded."""
    calendar = Calendar(rules)
    traded = map(Contract.from_key, file.contracts()) if file else calendar.contracts(FIRST_DAY)
    return calendar.local(max(calendar.trading_window(contract)[0] for contract in traded))


def _nearest(calendar: Calendar, contracts: Iterable[Contract]) -> list[int]:
    ordered = sorted(contracts, key=lambda contract: (calendar.start_ns(contract), contract.key))
    return [contract.key for contract in ordered[:DEFAULT_CONTRACTS]]


def contracts_at_opening(calendar: Calendar) -> list[int]:
    """What our own exchange has open, for a server that cannot be asked."""
    last_gate_ns = to_ns(opening_time(calendar.rules) + _GATE_MARGIN)
    periods = calendar.contracts(FIRST_DAY - ONE_DAY) + calendar.contracts(FIRST_DAY)
    return _nearest(calendar, (p for p in periods if calendar.trading_window(p)[1] > last_gate_ns))


async def register(operator: Client, name: str, whole_days: list[str]) -> str:
    added: ParticipantAdded = await patiently(operator.ask, AddParticipant(name), ParticipantAdded)
    requests: list[Request] = [Deposit(name, MAX_BALANCE), SetTradeLimit(name, MAX_BALANCE)]
    requests += [SetSaleLimit(name, whole_day, SALE_LIMIT_MW) for whole_day in whole_days]
    await asyncio.gather(*(patiently(operator.request, request) for request in requests))
    return added.token


def _whole_days(calendar: Calendar, now: datetime) -> list[str]:
    today, minutes = calendar.day_of(to_ns(now)), calendar.rules.period_minutes[0]
    ahead = min(calendar.rules.intraday.opens_days_before, DAYS_AHEAD)
    return [
        calendar.name(Contract(zone, day, minutes, 1, calendar.period_count(day, minutes)).key)
        for zone in range(len(calendar.rules.zones))
        for day in (today + days * ONE_DAY for days in range(ahead + 1))
    ]


async def set_stage(target: Target, plan: Plan) -> Stage:
    wanted = plan.connections + bool(plan.subscribers)
    spares = max(plan.subscribers - 1, 0) // _SUBSCRIBERS_A_TOKEN
    tokens = list(target.trader_tokens[: wanted + spares])
    if target.operator_token is None and len(tokens) < wanted:
        raise InputError(
            f"this run needs {wanted} traders' tokens and has {len(tokens)}: one for each "
            "connection, and one more unless --subscribers is 0"
        )
    async with Client(target.url, target.operator_token or tokens[0], reconnect=False) as client:
        market = await patiently(client.ask, GetMarket(), Market)
        calendar = Calendar(market.rules)
        until = market.time + _GATE_MARGIN + timedelta(seconds=0 if target.pid else plan.seconds)
        offered = await patiently(client.contracts)
        listed = [c for c in offered if c.status == "open" and c.closes_at > until]
        if not listed:
            raise InputError("this market has no contract that stays open throughout the run")
        if target.operator_token is not None:
            run, days = secrets.token_hex(3), _whole_days(calendar, market.time)
            names = (f"load-{run}-{number}" for number in range(wanted + spares))
            tokens = await asyncio.gather(*(register(client, name, days) for name in names))
    contracts = _nearest(calendar, (calendar.parse(each.contract) for each in listed))
    return Stage(target, calendar, contracts, tokens[:wanted], tokens[wanted:])


def busiest(workload: Workload, count: int) -> list[int]:
    keys = Command.array(workload.commands)["contract"]
    found, orders = np.unique(keys[keys != 0], return_counts=True)
    return [int(key) for key in found[np.argsort(-orders, kind="stable")[:count]]]


def probe_in(calendar: Calendar, key: int) -> Probe:
    rules, periods = calendar.rules, Contract.from_key(key).periods()
    hours = ((period.day, calendar.local(calendar.start_ns(period)).hour) for period in periods)
    floor = max(rules.intraday.price_range(day, hour)[0] for day, hour in hours)
    price = (floor // rules.price_step + _PROBE_TICKS_ABOVE_FLOOR) * rules.price_step
    return Probe(key, price, rules.lot_kw, min(_PROBE_CYCLE, rules.max_kw // rules.lot_kw))


async def traded_kw(stage: Stage) -> dict[int, int]:
    """Each open contract's volume, by the server's statistics."""
    volumes = {}

    def note(event: Reply) -> None:
        if isinstance(event, ContractStatistics):
            volumes[stage.calendar.parse(event.contract).key] = to_kw(event.volume)

    url, token = stage.target.url, stage.watcher_token
    async with Client(url, token, on_event=note, reconnect=False) as client:
        await patiently(client.subscribe, "statistics")
        # Its answer comes after the last of the statistics.
        await patiently(client.market_time)
    return volumes
