"""The sizes of a fairness run, and what it is held to."""

from dataclasses import dataclass

from wattbook.errors import InputError

TARGET_WAIT_MS = 100
TARGET_MEMORY_MB = 300
# The market holds four million, and a pattern may add a million of its own.
MOST_RESTING = 2_000_000
_LEAST_RESTING = 100
_MOST_SECONDS = 300


@dataclass(frozen=True)
class Plan:
    resting: int = 1_000_000
    scale: float = 1
    seconds: float = 3
    patience_seconds: float = 30

    def __post_init__(self) -> None:
        if not _LEAST_RESTING <= self.resting <= MOST_RESTING:
            raise InputError(f"--resting is from {_LEAST_RESTING} to {MOST_RESTING:,}")
        if not 0 < self.scale <= 1:
            raise InputError("--scale is above 0 and at most 1")
        if not (0 < self.seconds <= _MOST_SECONDS and 0 < self.patience_seconds <= _MOST_SECONDS):
            raise InputError(f"--seconds and --patience are above 0 and at most {_MOST_SECONDS}")

    @property
    def longest_window_seconds(self) -> float:
        return self.seconds + self.patience_seconds
