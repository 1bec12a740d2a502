"""A message that takes many turns to write. It goes out as the fragments of one frame."""

from collections.abc import Generator, Iterator

import msgspec

from gateway.outbox import Fragment, Outbox
from gateway.turns import Wait

_SLICE_SECONDS, _SLICE_BYTES = 0.001, 1 << 18


class CutShortError(Exception):
    """A part of the message has gone, so nothing else can follow on that connection."""


def send_in_pieces(outbox: Outbox, pieces: Iterator[bytes]) -> Generator[Wait | None, None, int]:
    """A job that returns how many bytes it sent. The pieces together are one message's JSON.

    An empty piece is a place to pause.
    """
    yield from outbox.long_messages.enter()
    sent_bytes, is_last = 0, False
    try:
        while not (is_last or outbox.is_closed):
            text, is_last = _next_slice(outbox, pieces)
            if is_last and not sent_bytes:
                outbox.put(msgspec.Raw(text))
            elif is_last or text:
                outbox.put(Fragment(text, is_last))
            outbox.lane.turns.wake()
            sent_bytes += len(text)
            if not is_last:
                yield None
    except Exception as error:
        if sent_bytes:
            raise CutShortError from error
        raise
    finally:
        outbox.long_messages.leave()
    return sent_bytes


def _next_slice(outbox: Outbox, pieces: Iterator[bytes]) -> tuple[bytes, bool]:
    """With whether it is the last."""
    stopwatch, text = outbox.lane.turns.stopwatch, bytearray()
    deadline = stopwatch() + _SLICE_SECONDS
    for piece in pieces:
        text += piece
        if len(text) > _SLICE_BYTES or stopwatch() > deadline:
            return bytes(text), False
    return bytes(text), True
