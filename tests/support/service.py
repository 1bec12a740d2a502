"""A running exchange for tests, in this process or in its own, and a plain JSON socket to it."""

import asyncio
import json
import signal
import subprocess
import sys
import time
from collections import deque
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

from websockets.asyncio.client import connect

from gateway.server import Server, running
from gateway.settings import TOKEN_FILE, URL_FILE, Settings
from wattbook.client import Client
from wattbook.messages.access import AddParticipant, ParticipantAdded
from wattbook.messages.funds import Deposit
from wattbook.rulebook import load_rulebook

ROOT = Path(__file__).parents[2]
# An hour after intraday trading in the next day's contracts has opened, in Kyiv and in Brussels.
CLOCK = "2026-12-20T17:00:00+02:00"
CONTRACT = "UA-IPS:2026-12-21:H10"
FUNDS = 10_000_000
# Only a test that is failing waits this long. A first start may have to compile the kernel.
PATIENCE_SECONDS, START_SECONDS = 20, 180


async def add_trader(operator, name, funds=FUNDS):
    """Admit and fund a participant through an operator's client. Returns its token."""
    added = await operator.ask(AddParticipant(name), ParticipantAdded)
    if funds:
        await operator.request(Deposit(name, funds))
    return added.token


@dataclass
class Service:
    server: Server
    url: str
    data: Path
    operator_token: str
    operator: Client

    async def add_trader(self, name, funds=FUNDS):
        return await add_trader(self.operator, name, funds)


@asynccontextmanager
async def exchange(tmp_path, rules="ukraine", clock=CLOCK, ssl=None, **settings):
    """A server on `tmp_path / "data"`. A second call with that `tmp_path` is a restart."""
    data = tmp_path / "data"
    rules = load_rulebook(rules) if isinstance(rules, str) else rules
    clock = datetime.fromisoformat(clock) if isinstance(clock, str) else clock
    async with running(Settings(data, rules, clock=clock, **{"port": 0, **settings})) as server:
        token = (data / TOKEN_FILE).read_text().strip()
        async with Client(server.url, token, ssl=ssl) as operator:
            yield Service(server, server.url, data, token, operator)


class RawSocket:
    """Dicts in, dicts out, as an outside program sees the protocol."""

    def __init__(self, socket):
        self.socket = socket
        self.login = None
        self._unread = deque()

    async def send(self, message):
        """A dict or a list is sent as JSON; a string as it stands."""
        await self.socket.send(message if isinstance(message, str) else json.dumps(message))

    async def receive(self):
        while not self._unread:
            frame = json.loads(await asyncio.wait_for(self.socket.recv(), PATIENCE_SECONDS))
            self._unread.extend(frame if isinstance(frame, list) else [frame])
        return self._unread.popleft()

    async def ask(self, message):
        await self.send(message)
        return await self.receive()

    async def drain(self):
        """All that the server has to say so far: replies keep their order, so a query ends it."""
        await self.send({"type": "get_market", "request_id": "drain"})
        messages = []
        while (message := await self.receive()).get("request_id") != "drain":
            messages.append(message)
        return messages

    async def tell(self, message):
        """Send, and return all that follows."""
        await self.send(message)
        return await self.drain()


@asynccontextmanager
async def raw_socket(url, token=None, **login):
    """A `RawSocket`, logged in if there is a token."""
    async with connect(url, proxy=None, max_queue=None) as socket:
        raw = RawSocket(socket)
        if token is not None:
            raw.login = await raw.ask({"type": "login", "token": token, **login})
            assert raw.login["type"] == "logged_in", raw.login
        yield raw


def new_order(client_order_id, side="buy", price=4000, quantity=1, contract=CONTRACT, **more):
    terms = {"contract": contract, "side": side, "price": price, "quantity": quantity}
    return {"type": "new_order", "client_order_id": client_order_id, **terms, **more}


class ServerProcess:
    """`wattbook serve` on one folder and one port. `with` starts it and leaves nothing running."""

    def __init__(self, data, *options, rules="ukraine", clock=CLOCK):
        self.data = data
        self.port = 0
        self.url = self.process = None
        self._log = data.with_name(f"{data.name}.log")
        self._options = ["--rules", rules, *(["--clock", clock] if clock else []), *options]

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.kill()

    @property
    def operator_token(self):
        return (self.data / TOKEN_FILE).read_text().strip()

    @property
    def output(self):
        return self._log.read_text()

    def start(self):
        """Block until it takes orders. From a coroutine, use `asyncio.to_thread`."""
        url_file = self.data / URL_FILE
        url_file.unlink(missing_ok=True)
        command = [sys.executable, "-m", "cli.main", "serve", "--data", self.data]
        command += ["--port", str(self.port), *self._options]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log)
        deadline = time.monotonic() + START_SECONDS
        while not url_file.exists():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise AssertionError(f"the server did not start:\n{self.output}")
            time.sleep(0.01)
        self.url = url_file.read_text().strip()
        self.port = urlsplit(self.url).port
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, signal_number=signal.SIGTERM):
        """Ask it to stop. Returns its exit status."""
        self.process.send_signal(signal_number)
        return self.process.wait(PATIENCE_SECONDS)


def cancel_order(client_order_id):
    return {"type": "cancel_order", "client_order_id": client_order_id}


def subscribe(channel, *contracts):
    return {"type": "subscribe", "channel": channel, "contracts": contracts}


def fields(messages, *names):
    """Those fields of each message, with None for one that it lacks."""
    return [tuple(map(message.get, names)) for message in messages]


async def until(condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not condition():
            await asyncio.sleep(0.005)


def trips(service):
    return {guard: n for guard, n in service.server.sequencer.metrics.trips.items() if n}


def session_of(service, trader):
    return service.server.sessions[trader.login["session"]]


def connection_of(service, trader):
    return session_of(service, trader).connection


def freeze_bucket(service, trader, level):
    bucket = session_of(service, trader).bucket
    bucket._clock, bucket._filled_at, bucket.level = lambda: 0, 0, level
    return bucket


def run_job(job):
    """All its slices at once. Returns its result."""
    try:
        while next(job) is None:
            pass
    except StopIteration as done:
        return done.value
    raise AssertionError("the job waits for something")


class HeldCommits:
    """Keeps a server's commits from the disk until the `with` block ends."""

    def __init__(self, server):
        self._journal = server.journal
        self._held = []
        self.begun = asyncio.Event()

    def __enter__(self):
        self._journal.commit = self._hold
        return self

    def _hold(self, entries, committed):
        self._held.append((entries, committed))
        self.begun.set()

    def __exit__(self, *exception):
        del self._journal.commit
        for entries, committed in self._held:
            self._journal.commit(entries, committed)
