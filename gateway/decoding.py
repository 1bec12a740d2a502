"""Reading a text frame. One bad message in an array does not spoil the others."""

import re
from collections.abc import Generator, Iterator
from itertools import repeat
from typing import Any, NamedTuple, cast

import msgspec
import numpy as np

from gateway.settings import Guards
from wattbook.messages import REQUESTS, type_name, union_of
from wattbook.messages.base import Error, Request, RequestId
from wattbook.messages.times import with_full_times

_Request: Any = union_of(REQUESTS)
_decode_frame = msgspec.json.Decoder(list[_Request] | _Request).decode
_decode_message = msgspec.json.Decoder(_Request).decode
_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_skim = msgspec.json.Decoder(msgspec.Raw).decode
_TYPE_NAMES = frozenset(map(type_name, REQUESTS))
_ARRAY = re.compile(rb"\s*\[")
_QUOTE, _COMMA = b'",'
_NOT_MARKS = bytes(set(range(256)).difference(b'",[]{}'))
_STEPS = bytes(1 if byte in b"[{" else 255 if byte in b"]}" else 0 for byte in range(256))
# After so much text that had to be explained, others get a turn.
_SLICE_BYTES = 1 << 14
# Python respells short times, value by value. No message that has a time holds more values.
_MOST_VALUES_RESPELLED = 20_000
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
# The guard behind each of these error codes.
GUARD_OF = {"too_many_messages": "frame_messages", "too_deep": "nesting"}


class _Envelope(msgspec.Struct):
    type: Any = None
    request_id: RequestId = None


class Outline(NamedTuple):
    depth: int
    items: int  # at the top level


def decode_frame(frame: bytes, guards: Guards) -> Iterator[tuple[Request | Error | None, int]]:
    """The frame's messages in order, with an `Error` in place of each that cannot be read.

    Each comes with about its length. None stands between two pieces of long work.
    """
    try:
        decoded = _decode_frame(frame)
    except _UNREADABLE:
        yield from _decode_one_by_one(frame, guards)
        return
    if type(decoded) is not list:
        yield decoded, len(frame)
    elif 0 < len(decoded) <= guards.frame_messages:
        yield from zip(decoded, repeat(len(frame) // len(decoded)))
    else:
        yield _miscount(len(decoded), guards), 0


def _decode_one_by_one(
    frame: bytes, guards: Guards
) -> Iterator[tuple[Request | Error | None, int]]:
    pause = [(None, 0)] if len(frame) > _SLICE_BYTES else []
    yield from pause
    outline = outline_of(frame)
    yield from pause
    if outline.depth > guards.nesting:
        yield Error("too_deep", f"this frame was ignored: it nests over {guards.nesting} deep"), 0
        return
    try:
        frame.decode()
        # This checks the syntax of the whole, and builds nothing.
        _skim(frame)
        if not _ARRAY.match(frame):
            parts = [frame]
        elif outline.items > guards.frame_messages:
            yield _miscount(outline.items, guards), 0
            return
        else:
            parts = list(map(bytes, _split_array(frame)))
    except _UNREADABLE as error:
        yield Error("invalid_json", f"this frame was ignored: {error}"), 0
        return
    for part in parts:
        yield (yield from _decode_or_explain(part)), len(part)


def _miscount(count: int, guards: Guards) -> Error:
    if not count:
        return Error("invalid_message", "this frame holds no message")
    counts = f"{count:,} messages, and the limit is {guards.frame_messages:,}"
    return Error("too_many_messages", f"this frame was ignored: it holds {counts}")


def outline_of(text: bytes) -> Outline:
    """The shape of JSON, found without building it."""
    marks = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_MARKS)
    characters = np.frombuffer(marks, np.uint8)
    is_outside = ~np.logical_xor.accumulate(characters == _QUOTE)
    depths = (np.frombuffer(marks.translate(_STEPS), np.int8) * is_outside).cumsum(dtype=np.int32)
    commas = np.count_nonzero((characters == _COMMA) & is_outside & (depths == 1))
    return Outline(int(depths.max(initial=0)), int(commas) + 1)


def _decode_or_explain(message: bytes) -> Generator[tuple[None, int], None, Request | Error]:
    try:
        request: Request = _decode_message(message)
        return request
    except _UNREADABLE as error:
        problem = str(error)[:300]
    pause = [(None, 0)] if len(message) > _SLICE_BYTES else []
    yield from pause
    if "RFC3339" in problem and message.count(b",") < _MOST_VALUES_RESPELLED:
        try:
            parsed = with_full_times(msgspec.json.decode(message))
            return cast(Request, msgspec.convert(parsed, _Request))
        except _UNREADABLE as error:
            problem = str(error)[:300]
        yield from pause
    try:
        envelope = msgspec.json.decode(message, type=_Envelope)
    except _UNREADABLE:
        return Error("invalid_message", problem)
    if isinstance(envelope.type, str) and envelope.type not in _TYPE_NAMES:
        problem = f"there is no message of the type {envelope.type[:60]!r}"
        return Error("unknown_message", problem, request_id=envelope.request_id)
    return Error("invalid_message", problem, request_id=envelope.request_id)
