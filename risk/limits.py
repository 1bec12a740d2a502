"""The fact by which any segment sets an intraday sale limit."""

from typing import Literal, TypeAlias

from wattbook.log import Fact

# `auction` is what the day-ahead limit has left, and `refusal` follows the TSO's (3.2.13).
LimitSource: TypeAlias = Literal["tso", "reserves", "auction", "refusal"]


class SaleLimitSet(Fact):
    """Of the limits from different sources, the lowest holds."""

    participant: int
    contract: int
    limit_kw: int | None
    source: LimitSource = "tso"
