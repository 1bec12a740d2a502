"""Settings of the interpreter and the allocator that suit a process that only serves."""

import ctypes
import gc
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    # The collector need never again walk the objects of the compiler and the start-up.
    gc.freeze()
    # A collection holds the loop for as long as its objects are many, so the young ones are kept
    # small. Sessions leave no cycles behind, and so a full one is seldom needed.
    gc.set_threshold(10_000, 2, 300)
    # The journal's thread needs the interpreter for moments, and every reply waits for it.
    sys.setswitchinterval(0.0001)
    # glibc would hand each large batch's memory back, and fault it in again for the next.
    with suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
