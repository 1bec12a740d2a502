"""The costly things that a member, or the operator, can ask for."""

from collections.abc import Sequence

from bench.fairness.patterns import bulk, connections, debt, feeds, floods, lists, matching
from bench.fairness.scene import Pattern, Scene
from wattbook.errors import InputError


async def baseline(scene: Scene) -> None:
    await scene.begin({})
    await scene.linger()


BASELINE = Pattern(baseline)
PATTERNS = {
    pattern.name: pattern
    for family in (matching, debt, bulk, lists, feeds, connections, floods)
    for pattern in family.PATTERNS
}


def chosen(names: Sequence[str]) -> list[Pattern]:
    """With no names, all."""
    for name in names:
        if name not in PATTERNS:
            raise InputError(f"there is no pattern {name!r}; they are {', '.join(PATTERNS)}")
    return [PATTERNS[name] for name in dict.fromkeys(names or PATTERNS)]
