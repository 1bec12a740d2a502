"""A member who has used up its rate, and must still be able to withdraw its orders."""

import asyncio
from contextlib import suppress
from time import monotonic

from bench.fairness.market import BUYER, SIDE_BOOK
from bench.fairness.member import Member, frame
from bench.fairness.patterns.matching import MOST_LOTS, low_bids, rest_icebergs, sweeps
from bench.fairness.scene import Pattern, Scene
from wattbook.messages.base import Request
from wattbook.messages.orders import CancelOrder, MassCancel

_MOST_SWEEPS = 12
# The last of the sweeps leaves a debt of about twice this.
_DEBT_SECONDS = 0.08


async def _time_cancel(scene: Scene, member: Member, name: str, request: Request) -> None:
    tally, cancel = scene.tally, frame(request)
    cancelled, answers = tally.count("order_cancelled"), tally.count("order_cancelled or refusal")
    began = monotonic()
    await member.send([cancel])
    await scene.heard(member, "order_cancelled or refusal", answers + 1)
    if tally.count("order_cancelled") > cancelled:
        scene.waits_ms[name] = (monotonic() - began) * 1000
    else:
        scene.misses.append(f"a {name} was refused")


async def _is_in_debt(scene: Scene, member: Member) -> bool:
    """Then a small request is refused, or else it is left waiting."""
    refused = scene.tally.count("rate_limited")
    with suppress(TimeoutError):
        await asyncio.wait_for(member.converse([]), _DEBT_SECONDS)
        return scene.tally.count("rate_limited") > refused
    return True


async def cancel_in_debt(scene: Scene) -> None:
    """Sweeps until the buyer is in debt. They are not scaled, since the rate is not."""
    await rest_icebergs(scene, _MOST_SWEEPS * MOST_LOTS)
    buyer = await scene.join(BUYER, "trade", "order_cancelled")
    # One for each sweep, one to cancel behind a request, and one for the mass cancel.
    bids = low_bids("kept", [SIDE_BOOK] * (_MOST_SWEEPS + 2))
    await buyer.converse([frame(bids)])
    cancels = (CancelOrder(bid.client_order_id) for bid in bids)
    await scene.begin({"trade": MOST_LOTS, "all_cancels_tried": 1})
    for number in range(1, _MOST_SWEEPS + 1):
        await buyer.send([sweeps(number, MOST_LOTS)])
        await scene.heard(buyer, "trade", number * MOST_LOTS)
        # Only what follows the cancel tells whether it was sent in debt.
        await _time_cancel(scene, buyer, "cancel", next(cancels))
        if await _is_in_debt(scene, buyer):
            break
    else:
        scene.misses.append(f"{_MOST_SWEEPS * MOST_LOTS:,} trades left their buyer with no debt")
    await _time_cancel(scene, buyer, "cancel behind a request", next(cancels))
    await _time_cancel(scene, buyer, "mass cancel", MassCancel(contract=SIDE_BOOK))
    scene.tally.done["all_cancels_tried"] += 1


PATTERNS = [Pattern(cancel_in_debt, is_timed=True)]
