"""What `/metrics` shows. The market is counted once a commit, and nobody is named."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from prometheus_client import CollectorRegistry, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily

from wattbook.log import Entry
from wattbook.messages.control import Load
from wattbook.records import Command, Event, Happened, Refusal

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
GUARDS = (
    "frame_bytes", "frame_messages", "nesting", "rate", "connections", "login_time",
    "failed_logins", "silence", "slow_reader", "origin", "connections_each",
    "connections_before_login",
)  # fmt: skip

_TOTALS = {
    "commands": "Order commands run.",
    "events": "Order events.",
    "trades": "Trades.",
    "commits": "Commits to the journal.",
    "commit_bytes": "Bytes of entries committed, without their framing.",
}
_COMMIT_SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)
_TRADED, _REJECTED = int(Happened.TRADED), int(Happened.REJECTED)


class Metrics:
    def __init__(self) -> None:
        # Plain numbers: the library's counters take a lock at every step.
        self.trips = dict.fromkeys(GUARDS, 0)
        self.errors = Counter[str]()
        self._totals = dict.fromkeys(_TOTALS, 0)
        self._seconds = 0.0
        self._rejections = Counter[int]()
        self._registry = registry = CollectorRegistry()
        self._commit_seconds = Histogram(
            "wattbook_commit_duration_seconds",
            "From the start of a commit until it is durable.",
            buckets=_COMMIT_SECONDS,
            registry=registry,
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge(f"wattbook_{name}", meaning, registry=self._registry).set_function(read)

    def committed(self, entries: Sequence[Entry], size: int, seconds: float) -> None:
        totals = self._totals
        totals["commits"] += 1
        totals["commit_bytes"] += size
        self._commit_seconds.observe(seconds)
        self._seconds += seconds
        for entry in entries:
            # An event's first byte says what happened.
            happened = entry.events[:: Event.size]
            totals["commands"] += len(entry.commands) // Command.size
            totals["events"] += len(happened)
            totals["trades"] += happened.count(_TRADED) // 2
            if _REJECTED in happened:
                events = Event.array(entry.events)
                self._rejections.update(events["reason"][events["happened"] == _REJECTED].tolist())

    def load(self, open_orders: int, sessions: int) -> Load:
        commands, trades, commits = (self._totals[n] for n in ("commands", "trades", "commits"))
        return Load(commands, trades, commits, self._seconds, open_orders, sessions)

    def collect(self) -> Iterator[CounterMetricFamily]:
        for name, meaning in _TOTALS.items():
            yield CounterMetricFamily(f"wattbook_{name}", meaning, self._totals[name])
        rejections = {code.name.lower(): self._rejections[code] for code in Refusal if code}
        for name, meaning, label, counts in (
            ("rejections", "Orders that the market rejected.", "code", rejections),
            ("errors", "Requests that failed outside the market.", "code", self.errors),
            ("guard_trips", "Times that a guard acted.", "guard", self.trips),
        ):
            family = CounterMetricFamily(f"wattbook_{name}", meaning, labels=[label])
            for value, count in counts.items():
                family.add_metric([value], count)
            yield family

    def render(self) -> bytes:
        return generate_latest(self._registry)
