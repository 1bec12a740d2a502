"""What all messages share."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, ClassVar, Literal, TypeAlias

from msgspec import Meta

from wattbook.log import Tagged

Role: TypeAlias = Literal["trader", "observer", "tso", "operator"]
MarketRoles: TypeAlias = Annotated[
    tuple[Literal["producer", "supplier", "trader", "consumer"], ...],
    Meta(min_length=1, max_length=4),
]
SideName: TypeAlias = Literal["buy", "sell"]
RequestId: TypeAlias = Annotated[str, Meta(max_length=128)] | int | None
# A price per MWh or a quantity in MW: a number, or a decimal in a string.
Figure: TypeAlias = float | Annotated[str, Meta(max_length=40)]
ContractName: TypeAlias = Annotated[str, Meta(max_length=64)]
Amount: TypeAlias = Decimal
Time: TypeAlias = Annotated[datetime, Meta(tz=True)]
# No control characters, and no space at either end.
Name: TypeAlias = Annotated[
    str, Meta(min_length=1, max_length=100, pattern=r"^(?!\s)[^\x00-\x1f\x7f-\x9f]*(?<!\s)$(?!\n)")
]

EVERYONE: frozenset[Role] = frozenset({"trader", "observer", "tso", "operator"})
PARTICIPANTS: frozenset[Role] = frozenset({"trader", "observer"})
TRADERS: frozenset[Role] = frozenset({"trader"})
OPERATORS: frozenset[Role] = frozenset({"operator"})
OPERATORS_AND_TSO: frozenset[Role] = frozenset({"operator", "tso"})


class Request(Tagged, kw_only=True, forbid_unknown_fields=True):
    """A message to the exchange. Only a login with one of its `roles` may send it."""

    roles: ClassVar[frozenset[Role]] = OPERATORS
    request_id: RequestId = None


class Query(Request):
    """A request that changes nothing in the market, and so is safe to send again."""


class Paged(Query, kw_only=True):
    """A query for a list: all of it, or `limit` rows from the `cursor` that the last page gave."""

    limit: Annotated[int, Meta(ge=1, le=1_000_000)] | None = None
    cursor: Annotated[str, Meta(max_length=200)] | None = None


class Timed(Request, kw_only=True):
    """A request that can take effect later. It is checked now, and again when its time comes."""

    effective_at: Time | None = None


class Reply(Tagged, kw_only=True):
    """A message from the exchange. The direct answer to a request repeats its `request_id`."""

    request_id: RequestId = None


class Page(Reply, kw_only=True):
    """A list, or a part of one. `next_cursor` is there while more rows follow."""

    next_cursor: str | None = None


class Private(Reply, kw_only=True):
    """An event for one participant. Its `seq` counts 1, 2, 3… without gaps, across restarts."""

    seq: int = 0
    time: Time | None = None


class Ok(Reply):
    """The request was carried out and is durable."""


class Error(Reply):
    """The request failed and changed nothing."""

    code: str
    message: str
    rule: str | None = None
    retry_after: float | None = None
