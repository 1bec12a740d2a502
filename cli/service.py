"""`serve` and `demo`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cli.options import Data, JournalUrl, parse_time
from gateway.settings import DEFAULT_HOST, DEFAULT_PORT, TOKEN_FILE, Guards, Settings
from wattbook.errors import InputError
from wattbook.rulebook import load_rulebook

Port = Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")]
LoggedRules = Annotated[
    str | None,
    Option(metavar="NAME|FILE", help="The rulebook. By default the log's own, or ukraine."),
]


class LogFormat(StrEnum):
    JSON = "json"
    TEXT = "text"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _guard(meaning: str) -> Any:
    return Option(help=f"Guard: {meaning}.")


def serve(
    data: Data,
    rules: LoggedRules = None,
    host: str = DEFAULT_HOST,
    port: Port = DEFAULT_PORT,
    clock: Annotated[
        str | None, Option(metavar="TIME", help="Start market time here; set_clock moves it.")
    ] = None,
    journal: JournalUrl = None,
    standby: Annotated[
        bool, Option("--standby", help="Follow the log, and take over when the leader is gone.")
    ] = False,
    hold: Annotated[
        bool, Option("--hold", help="Start with the market halted, until the operator resumes it.")
    ] = False,
    lease_seconds: Annotated[
        float, Option(help="A standby takes over from this server after so long a silence.")
    ] = Settings.lease_seconds,
    tls_cert: Annotated[Path | None, Option(help="A PEM certificate chain, for wss://.")] = None,
    tls_key: Annotated[Path | None, Option(help="Its key, if in another file.")] = None,
    snapshot_events: Annotated[
        int, Option(min=1, help="Take a snapshot after about this many events.")
    ] = Settings.snapshot_events,
    new_operator_token: Annotated[
        bool, Option("--new-operator-token", help=f"Write a new {TOKEN_FILE}, if it was lost.")
    ] = False,
    outbox: Annotated[
        Path | None, Option(help="Where nominations are written. By default DIR/outbox.")
    ] = None,
    signing_cert: Annotated[
        Path | None, Option(help="The PEM certificate that signs statements.")
    ] = None,
    signing_key: Annotated[Path | None, Option(help="Its key, if in another file.")] = None,
    smtp: Annotated[
        str | None,
        Option(metavar="URL", help="E-mail notices through smtp[s]://[user@]host[:port]."),
    ] = None,
    mail_from: Annotated[str | None, Option(help="The sender of those e-mails.")] = None,
    log_format: Annotated[LogFormat, Option(help="Of the log on stderr.")] = LogFormat.JSON,
    log_level: LogLevel = LogLevel.INFO,
    allow_origin: Annotated[
        list[str] | None, Option(metavar="URL", help="Let this site's pages connect. Repeatable.")
    ] = None,
    frame_bytes: Annotated[int, _guard("the largest frame")] = Guards.frame_bytes,
    frame_messages: Annotated[int, _guard("messages in a frame")] = Guards.frame_messages,
    nesting: Annotated[int, _guard("depth of JSON")] = Guards.nesting,
    rate: Annotated[int, _guard("requests a second for each participant")] = Guards.rate,
    burst: Annotated[int, _guard("requests at once for each participant")] = Guards.burst,
    rate_before_login: Annotated[
        int, _guard("requests a second before login")
    ] = Guards.rate_before_login,
    connections: Annotated[int, _guard("open websockets")] = Guards.connections,
    connections_each: Annotated[
        int, _guard("open websockets of one participant")
    ] = Guards.connections_each,
    connections_before_login: Annotated[
        int, _guard("sockets of one address that have not logged in")
    ] = Guards.connections_before_login,
    login_seconds: Annotated[float, _guard("time to connect and log in")] = Guards.login_seconds,
    failed_logins: Annotated[int, _guard("failed logins on a connection")] = Guards.failed_logins,
    silence_seconds: Annotated[
        float, _guard("time without a sign of life")
    ] = Guards.silence_seconds,
    conflate_bytes: Annotated[
        int, _guard("unsent bytes at which books are conflated")
    ] = Guards.conflate_bytes,
    unsent_bytes: Annotated[
        int, _guard("unsent bytes at which a reader is closed")
    ] = Guards.unsent_bytes,
    stall_seconds: Annotated[
        float, _guard("time for which a reader may take nothing")
    ] = Guards.stall_seconds,
    linger_seconds: Annotated[
        float, _guard("time for a slow reader to reach its close")
    ] = Guards.linger_seconds,
    message_periods: Annotated[
        int, _guard("periods of bilateral contracts in a message")
    ] = Guards.message_periods,
) -> None:
    """Run the exchange."""
    settings = Settings(
        data=data,
        rules=None if rules is None else load_rulebook(rules),
        host=host,
        port=port,
        clock=None if clock is None else parse_time(clock, "--clock"),
        journal_url=journal,
        standby=standby,
        hold=hold,
        lease_seconds=lease_seconds,
        tls_certificate=tls_cert,
        tls_key=tls_key,
        snapshot_events=snapshot_events,
        new_operator_token=new_operator_token,
        outbox=outbox,
        signing_certificate=signing_cert,
        signing_key=signing_key,
        smtp_url=smtp,
        mail_from=mail_from,
        guards=Guards(
            frame_bytes=frame_bytes,
            frame_messages=frame_messages,
            nesting=nesting,
            rate=rate,
            burst=burst,
            rate_before_login=rate_before_login,
            connections=connections,
            connections_each=connections_each,
            connections_before_login=connections_before_login,
            login_seconds=login_seconds,
            failed_logins=failed_logins,
            silence_seconds=silence_seconds,
            conflate_bytes=conflate_bytes,
            unsent_bytes=unsent_bytes,
            stall_seconds=stall_seconds,
            linger_seconds=linger_seconds,
            message_periods=message_periods,
            allowed_origins=tuple(allow_origin or ()),
        ),
    )
    from gateway import logs, server

    logs.configure(log_format, log_level)

    def ready(started: server.Server) -> None:
        state = "Taking orders" if started.sequencer.is_leader else "Standing by"
        sequencer = started.sequencer
        is_in_doubt = sequencer.is_leader and sequencer.is_clock_in_doubt
        if sequencer.is_leader and (is_in_doubt or hold):
            state = "Holding the market"
        print(f"{state} at {started.url}", flush=True)
        if is_in_doubt:
            print(f"Note: {sequencer.timekeeper.advice(started.exchange.time_ns)}.", flush=True)

    server.serve(settings, ready)


def demo(
    rules: LoggedRules = None,
    port: Annotated[
        int | None,
        Option(min=0, max=65535, help=f"By default {DEFAULT_PORT} or, if that is taken, any."),
    ] = None,
    seconds: Annotated[float | None, Option(help="Stop after trading for this long.")] = None,
    data: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the log here, not in a temporary folder.")
    ] = None,
    seed: Annotated[int | None, Option(help="Fix the traders' random choices.")] = None,
    past: Annotated[bool, Option(help="Begin two days ago, to have yesterday's results.")] = True,
) -> None:
    """Run an exchange with simulated traders."""
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"--seconds takes a number above 0, not {seconds:g}")
    rulebook = None if rules is None else load_rulebook(rules)
    from bench.demo import run

    run(rulebook, port, seconds, data, seed, past, lambda text: print(text, flush=True))
