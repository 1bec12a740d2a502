"""What earlier releases stored still opens, and what was written against them still works."""

import json
from pathlib import Path

import pytest

from gateway.verification import verify
from persistence.segments import FolderLog
from tests.released.replay import converse, cut_to, exported, unpacked
from tests.released.surface import REQUIRES, surface

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
MARKETS = [data.parent for each in RELEASES for data in sorted(each.glob("*/data.tar.xz"))]


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_no_name_has_gone_and_no_field_has_become_necessary(release):
    now = surface()
    for name, members in lines_of(release / "surface.jsonl"):
        broken = now[name] - {*members} if name.endswith(REQUIRES) else {*members} - now[name]
        assert not broken, name


@pytest.mark.parametrize("market", MARKETS, ids=lambda path: f"{path.parent.name}-{path.name}")
async def test_a_stored_market_opens_exports_the_same_and_verifies(market, tmp_path):
    data = unpacked(market, tmp_path)
    as_released = verify(FolderLog(data))
    ((listed,),) = await converse(data, [("operator", {"type": "list_participants"})])
    assert len(listed["participants"]) > 1
    for table in lines_of(market / "exports.jsonl"):
        rows, first = exported(data, table["export"]), table["first"]
        assert (len(rows), cut_to(first, rows[: len(first)])) == (table["count"], first)
    assert verify(FolderLog(data)).entries > as_released.entries


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
async def test_a_recorded_conversation_gets_the_same_answers(release, tmp_path):
    turns = lines_of(release / "conversation.jsonl")
    known = {message["type"] for *_, heard in turns for message in heard}
    answers = await converse(unpacked(release / "ukraine", tmp_path), [turn[:2] for turn in turns])
    for (_, said, recorded), heard in zip(turns, answers, strict=True):
        assert cut_to(recorded, [each for each in heard if each["type"] in known]) == recorded, said
