"""What the public page shows. However many watch, a day's results are made once in a while."""

import asyncio
import io
import json
import logging
from datetime import date
from http import HTTPStatus
from time import monotonic

from websockets.http11 import Response

from clearing.notices.board import Noticeboard
from clearing.reports.export import Wanted
from gateway import catalogue, http
from gateway.connection import Connection, Download
from gateway.sequencer import Sequencer
from gateway.timetable_news import TimetableNews
from gateway.workers import in_worker
from persistence.store import Store
from wattbook.calendar import checked_day
from wattbook.errors import InputError
from wattbook.log import encode

log = logging.getLogger(__name__)

FRESH_SECONDS, WORK_SECONDS = 10, 120
_DAYS_KEPT, _DAYS_AT_ONCE = 16, 2
_JSON = "application/json"


def results_of(store: Store, day: date) -> bytes:
    catalogue.write("results", Wanted(day, "json"), store, out := io.BytesIO())
    return out.getvalue()


def _asyncapi_response() -> Response:
    from wattbook.asyncapi import document

    return http.response(HTTPStatus.OK, json.dumps(document()).encode(), _JSON)


def _when_made(response: asyncio.Task[Response]) -> Download:
    async def send(connection: Connection) -> None:
        await connection.stream((await asyncio.shield(response)).serialize())

    return send


class PublicPages:
    def __init__(self, sequencer: Sequencer, store: Store) -> None:
        self._sequencer, self._store = sequencer, store
        self._working: dict[date, asyncio.Task[Response]] = {}
        self._asyncapi: asyncio.Task[Response] | None = None
        self._kept: dict[date, tuple[float, Response]] = {}

    def asyncapi(self) -> Download:
        if self._asyncapi is None:
            self._asyncapi = asyncio.create_task(asyncio.to_thread(_asyncapi_response))
        return _when_made(self._asyncapi)

    def market(self) -> Download:
        exchange, now_ns = self._sequencer.exchange, self._sequencer.now_ns()
        rules, local = exchange.in_force.rules, exchange.in_force.calendar.local
        posted = exchange.segment(Noticeboard).state.notices
        market = {
            "name": rules.name,
            "time": local(now_ns),
            "time_zone": rules.time_zone,
            "currency": rules.currency,
            "zones": [zone.name for zone in rules.zones],
            "announcements": [{"time": local(at_ns), "text": text} for at_ns, text in posted],
            "notices": TimetableNews(exchange).standing(),
        }

        async def send(connection: Connection) -> None:
            await self._sequencer.durable()
            await connection.stream(http.response(HTTPStatus.OK, encode(market), _JSON).serialize())

        return send

    def results(self, name: str) -> Response | Download:
        try:
            day = checked_day(date.fromisoformat(name.removesuffix(".json")))
        except (ValueError, InputError):
            return http.response(HTTPStatus.NOT_FOUND, b"Name a day, as 2026-12-21.json.\n")
        made_at, response = self._kept.get(day, (0, None))
        if response is not None and monotonic() < made_at + FRESH_SECONDS:
            return response
        if day not in self._working:
            if len(self._working) >= _DAYS_AT_ONCE:
                return http.response(HTTPStatus.TOO_MANY_REQUESTS, b"Try again shortly.\n")
            self._working[day] = asyncio.create_task(self._work_out(day))
        return _when_made(self._working[day])

    async def _work_out(self, day: date) -> Response:
        try:
            async with asyncio.timeout(WORK_SECONDS):
                await self._sequencer.durable()
                body = await in_worker(results_of, self._store, day)
            response = http.response(HTTPStatus.OK, body, _JSON)
        except Exception:
            log.exception("the results of %s could not be made", day)
            response = http.response(HTTPStatus.INTERNAL_SERVER_ERROR, b"No results just now.\n")
        del self._working[day]
        self._kept.pop(day, None)
        self._kept[day] = monotonic(), response
        if len(self._kept) > _DAYS_KEPT:
            del self._kept[next(iter(self._kept))]
        return response
