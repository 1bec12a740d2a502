"""The operator's controls over the market."""

from datetime import date
from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from wattbook.messages.base import (
    OPERATORS_AND_TSO,
    Amount,
    ContractName,
    Name,
    Page,
    Paged,
    Query,
    Reply,
    Request,
    Time,
    Timed,
)


class SetClock(Request):
    """Move market time forward, on a server started with --clock."""

    time: Time


class ConfirmClock(Request):
    """Say that the server's clock is right, after it has leapt. The market then catches up."""


class Halt(Timed):
    """Halt a contract, a zone or, with neither, the market. Its orders are deactivated.

    Halting a period halts the blocks that include it; halting a block halts each of its periods.
    While the whole market is halted, an auction whose gate has closed waits.
    """

    contract: ContractName | None = None
    zone: Name | None = None
    reason: Annotated[str, Meta(max_length=500)] = ""


class Resume(Timed):
    """Lift every halt on a contract, within a zone or, with neither, anywhere.

    Orders stay inactive until their owners activate them.
    """

    contract: ContractName | None = None
    zone: Name | None = None


class ScheduleMaintenance(Request):
    """Take no orders between two times. Gates in between close earlier (Trading Rules 3.5.2)."""

    starts_at: Time
    ends_at: Time


class CancelMaintenance(Request):
    """Call off, or end early, the maintenance that starts at this time."""

    starts_at: Time


class PostponeOpening(Request):
    """Open a delivery day's contracts later (Trading Rules 3.5.1).

    Only in an `emergency` may that be after the rulebook's `latest_opening`, with an hour's notice.
    """

    day: date
    opens_at: Time
    emergency: bool = False


class ChangeRules(Timed):
    """Change the fee, the intraday price limits or, through `changes`, any key of the rulebook.

    Open orders keep their fee. Those that the new rules would refuse are deactivated.
    """

    fee: Amount | None = None
    min_price: Amount | None = None
    max_price: Amount | None = None
    changes: dict[str, Any] = {}


class Scheduled(Reply):
    """The request will be carried out at its `effective_at`."""

    schedule_id: int


class ListSchedule(Paged):
    """List the requests that wait for their time, and the latest that were refused when it came."""


class ScheduledRequest(Struct, omit_defaults=True):
    schedule_id: int
    effective_at: Time
    request: dict[str, Any]
    token_id: int
    refusal: str | None = None


class Schedule(Page):
    """What waits, and what failed."""

    requests: list[ScheduledRequest]


class CancelScheduled(Request):
    """Call off a request that waits for its time."""

    schedule_id: int


StepName: TypeAlias = Literal[
    "bilaterals_close", "corrections_close", "auction_checks", "auction", "day_ahead_nomination",
    "day_ahead_statements", "intraday_opens", "intraday_closes", "intraday_nomination",
    "intraday_statements",
]  # fmt: skip
StepState: TypeAlias = Literal["waiting", "running", "unacknowledged", "refused", "done"]


class GetTimetable(Query):
    """Ask for a delivery day's steps, and how each stands."""

    roles = OPERATORS_AND_TSO
    day: date


class DayStep(Struct):
    step: StepName
    at: Time
    state: StepState


class Timetable(Reply):
    """In order of time. A step with nothing to do is `done` once its time has passed."""

    day: date
    steps: list[DayStep]


class GetLoad(Query):
    """Ask how busy this server is."""


class Load(Reply):
    """The first four count from the server's start, so take the difference of two replies."""

    commands: int
    trades: int
    commits: int
    commit_seconds: float
    open_orders: int
    sessions: int
