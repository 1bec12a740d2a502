"""The life of a delivery day, and the work that it waits for."""

from datetime import date
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from wattbook.messages.base import EVERYONE, OPERATORS_AND_TSO, Query, Reply, Request, Time

DayState: TypeAlias = Literal[
    "bidding", "held", "confirming", "solving", "additional", "trading", "nominating", "stating",
    "invoicing", "settled", "cancelled",
]  # fmt: skip
JobState: TypeAlias = Literal["due", "running", "failing", "waiting"]
JobName: TypeAlias = Annotated[str, Meta(max_length=100)]


class GetDay(Query):
    """Ask how a delivery day stands, and what it waits for."""

    roles = EVERYONE
    day: date


class DayStanding(Reply):
    """A day that has not ended waits for something. At its `deadline`, it goes on `by_default`."""

    day: date
    state: DayState
    waits_for: str | None = None
    deadline: Time | None = None
    by_default: str | None = None


class ListJobs(Query):
    """Ask the leader for the work that is due, failing or waiting, and how its clock stands."""

    roles = OPERATORS_AND_TSO


class JobInfo(Struct, omit_defaults=True):
    """`problem` is the last failure, or what it waits for. `call_off` says what that would do."""

    job: str
    state: JobState
    call_off: str
    failures: int = 0
    problem: str | None = None
    called_off_at: Time | None = None  # if it is still failing then


class Jobs(Reply):
    """`clock` is there while the clock is in doubt, and says what to do.

    `days` are today, tomorrow, and any other delivery day that is under way.
    """

    jobs: list[JobInfo]
    days: list[DayStanding]
    clock: str | None = None


class RetryJob(Request):
    """Try a job of `list_jobs` again now."""

    job: JobName


class CallOffJob(Request):
    """Give up a job of `list_jobs`, so that what waits for it can go on."""

    job: JobName
