"""Coming back from an outage (Trading Rules 3.1.10)."""

from typing import Annotated

from msgspec import Meta

from wattbook.rules.base import Settings


class OutageRules(Settings, frozen=True, kw_only=True):
    # How long the operator has to move an auction's gate that passed while the market was down.
    grace_minutes: Annotated[int, Meta(ge=0, le=600)] = 15
    # How long before its start a period's trades must reach the TSO (3.6.1).
    nomination_minutes: Annotated[int, Meta(ge=0, le=600)] = 30
