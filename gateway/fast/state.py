"""The writer's memory."""

from enum import IntEnum
from typing import Annotated

from compiled.tables import Table, Tables
from compiled.text import Text
from wattbook.layout import I32, I64, Record
from wattbook.records import Event

END = -1
NAME_PLACES = 1 << 12


class Pause(IntEnum):
    """Why writing stopped before the end of a participant's events."""

    FULL = 0
    NAME_NEEDED = 1
    WORDS_NEEDED = 2


class Word(Record):
    """A short piece of JSON that Python has prepared."""

    key: I64
    length: I64
    content: Annotated[list[int], "64B"]


class Progress(Record):
    written: I64  # messages since the last pause
    pause: I64
    name_place: I64  # where the name that is needed goes


class Chain(Record):
    row: I32


class Owner(Record):
    row: I32  # of its first event
    participant: I32
    cost: I64  # of writing its events, where an ordinary one is 1


class Asked(Record):
    """A command's `request_id`, as a span of the ids' JSON, and the session that it belongs to."""

    session: I64
    start: I32
    end: I32


class Desk(Tables):
    progress: Progress
    time: Word
    names: Table[Word]  # contracts, by a hash of their key
    reasons: Table[Word]
    first_of: Table[Owner]  # by participant; all zero between batches
    owners: Table[Owner]
    following: Table[Chain]  # by event: its participant's next
    asked: Table[Asked]  # by command; all zero between batches
    text: Table[Text]
    records: Table[Event]
