"""Every message of the websocket protocol. Its `type` is its class's name in snake case."""

from decimal import Decimal
from typing import Any, TypeVar, Union

import msgspec

from wattbook.log import Tagged
from wattbook.messages import (
    access,
    auction,
    balancing,
    control,
    days,
    debts,
    forward,
    funds,
    imbalance,
    market_data,
    metering,
    nominations,
    orders,
    publication,
    recalls,
    reserves,
    scheduling,
    session,
    settlement,
    terms,
)
from wattbook.messages.base import Error, Ok, Reply, Request

M = TypeVar("M", bound=Tagged)

MODULES = (
    session,
    orders,
    market_data,
    recalls,
    auction,
    forward,
    nominations,
    settlement,
    reserves,
    balancing,
    metering,
    imbalance,
    debts,
    terms,
    scheduling,
    publication,
    funds,
    access,
    control,
    days,
)


def _declared(kind: type[M]) -> list[type[M]]:
    return [
        value
        for module in MODULES
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, kind)
        if value.__module__ == module.__name__ and not value.__name__.startswith("_")
    ]


def type_name(message_type: type[Tagged]) -> str:
    return str(message_type.__struct_config__.tag)


def union_of(types: Any) -> Any:
    return Union[tuple(types)]  # noqa: UP007


REQUESTS: list[type[Request]] = _declared(Request)
REPLIES: list[type[Reply]] = [Ok, Error, *_declared(Reply)]

_Reply: Any = union_of(REPLIES)
_decode_replies = msgspec.json.Decoder(list[_Reply] | _Reply).decode


def decode_replies(frame: str | bytes) -> list[Reply]:
    """The messages in a frame from the exchange. A type from a later release is left out."""
    try:
        decoded = _decode_replies(frame)
        return decoded if isinstance(decoded, list) else [decoded]
    except msgspec.ValidationError:
        parsed = msgspec.json.Decoder(float_hook=Decimal).decode(frame)
    known = set(map(type_name, REPLIES))
    messages = parsed if isinstance(parsed, list) else [parsed]
    return [msgspec.convert(message, _Reply) for message in messages if message["type"] in known]
