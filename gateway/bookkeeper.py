"""Compiling and signing statements in a worker, once they are due."""

import asyncio
from datetime import UTC, datetime

from clearing.settlement.facts import FinishStatements, Job, StatementsDue
from clearing.settlement.issuing import Issuing
from clearing.settlement.signing import load_signer
from gateway.chores import Chore
from gateway.sequencer import Sequencer
from gateway.settings import Settings
from gateway.statement_worker import compile_statements
from wattbook.log import Tagged


class Bookkeeper(Chore[Job]):
    woken_by = (StatementsDue,)
    when_called_off = "a correction is dropped, and other statements are issued unsigned"

    def __init__(self, sequencer: Sequencer, settings: Settings) -> None:
        super().__init__(sequencer)
        self._store = settings.store
        self._issuing = self.exchange.segment(Issuing)
        self._unsigned: set[Job] = set()
        self._keys = settings.signing_certificate, settings.signing_key
        load_signer(*self._keys, datetime.now(UTC))

    def jobs(self) -> dict[str, Job]:
        return {_name(job): job for job in self._issuing.state.due}

    async def do(self, job: Job) -> None:
        await self.sequencer.durable()
        now_ns = self.sequencer.now_ns()
        keys = (None, None) if job in self._unsigned else self._keys
        instructions = await self.in_worker(compile_statements, self._store, job, now_ns, *keys)
        for instruction in instructions:
            await self.instruct(instruction)
            await asyncio.sleep(0)  # trading goes on between statements
        self._unsigned.discard(job)

    def giving_up(self, job: Job) -> list[Tagged]:
        """A day's money must be stated, so only a correction can be dropped."""
        if job.correction is not None:
            return [FinishStatements(job, 0)]
        if job not in self._unsigned:
            self._unsigned.add(job)
            self.retry(_name(job))
        return []

    def deadline_ns(self, job: Job) -> int:
        return self._issuing.deadline_ns(job.cycle)


def _name(job: Job) -> str:
    name = f"statements-{job.day}-{job.market}"
    return name if job.correction is None else f"{name}-correction-{job.correction.participant}"
