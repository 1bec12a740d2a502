"""`admin`: a subcommand for each message that an operator may send, made from its type."""

import inspect
import json
import os
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec.inspect import (
    BoolType,
    DateTimeType,
    DateType,
    DictType,
    Field,
    StrType,
    StructType,
    Type,
    UnionType,
    type_info,
)
from typer import Argument, Option, Typer

from cli.options import text_output
from gateway.settings import DEFAULT_HOST, DEFAULT_PORT, TOKEN_FILE, URL_FILE
from wattbook.errors import InputError
from wattbook.log import encode
from wattbook.messages import REQUESTS, type_name
from wattbook.messages.base import Paged, Reply, Request
from wattbook.messages.market_data import Subscribe, Unsubscribe
from wattbook.messages.session import Login
from wattbook.messages.times import with_full_times
from wattbook.text import decode_text

if TYPE_CHECKING:
    from wattbook.client import Client

app = Typer(help="Send an operator's message, and print the reply as JSON.", no_args_is_help=True)

_CONNECTION = {
    "data": "The server's data folder, which gives its address and the operator's token.",
    "url": f"The server's address, if not ws://{DEFAULT_HOST}:{DEFAULT_PORT}/ws.",
    "token_file": "A file that holds the token. Or set WATTBOOK_TOKEN.",
    "ca_file": "The certificate to trust, if the server's is your own.",
}
_HINTS: dict[type[Type], str] = {
    BoolType: "true or false.",
    DateType: "A date, as 2026-12-21.",
    DateTimeType: "A time with its offset, as 2026-12-20T16:00+02:00.",
    DictType: "A JSON object, or @FILE.",
}
_PAGING_HINTS = {
    "limit": "The most rows to give. If more follow, the reply has a next_cursor.",
    "cursor": "The next_cursor of the page before.",
}
_MAX_LINE_BYTES = 4096


def _read_line(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(_MAX_LINE_BYTES + 1)
    if len(content) > _MAX_LINE_BYTES or len(words := decode_text(content, str(path)).split()) != 1:
        raise InputError(f"{path} must hold one token or address, and nothing else")
    return words[0]


def _trusting(ca_file: str | None) -> ssl.SSLContext | None:
    try:
        return ssl.create_default_context(cafile=ca_file) if ca_file else None
    except OSError as error:
        raise InputError(f"cannot use {ca_file} as a PEM certificate: {error}") from None


def find_server(data: str | None, url: str | None, token_file: str | None) -> tuple[str, str]:
    """The address and the token. A token is never an argument, which other users could see."""
    if url is None and data is not None and Path(data, URL_FILE).exists():
        url = _read_line(Path(data, URL_FILE))
    if token_file is None and data is not None and "WATTBOOK_TOKEN" not in os.environ:
        token_file = str(Path(data, TOKEN_FILE))
    token = _read_line(Path(token_file)) if token_file else os.environ.get("WATTBOOK_TOKEN")
    if not token:
        raise InputError("give --data or --token-file, or set WATTBOOK_TOKEN")
    return url or f"ws://{DEFAULT_HOST}:{DEFAULT_PORT}/ws", token


def _kinds(field: Field) -> tuple[Type, ...]:
    return field.type.types if isinstance(field.type, UnionType) else (field.type,)


def _value(text: str | bool, field: Field) -> Any:
    """Text as it is; a list or a table as JSON, given in place or as @FILE."""
    if isinstance(text, bool):
        return text
    if any("\ud800" <= character <= "\udfff" for character in text):
        raise InputError(f"{field.name} is not UTF-8")
    is_text = any(isinstance(kind, StrType) for kind in _kinds(field))
    if field.name == "document" and text.startswith("@"):
        return decode_text(Path(text[1:]).read_bytes(), text[1:])
    if is_text or not text.startswith(("[", "{", "@")):
        return text
    try:
        return json.loads(Path(text[1:]).read_bytes() if text[0] == "@" else text, parse_float=str)
    except ValueError as error:
        raise InputError(f"{field.name} is not JSON: {error}") from None


def connect(connection: dict[str, str | None]) -> "Client":
    from wattbook.client import Client

    url, token = find_server(connection["data"], connection["url"], connection["token_file"])
    return Client(url, token, ssl=_trusting(connection["ca_file"]), reconnect=False)


def send(request: Request, connection: dict[str, str | None]) -> None:
    import asyncio

    async def converse() -> None:
        async with connect(connection) as client:
            reply = await client.request(request)
        print_reply(reply)

    asyncio.run(converse())


def print_reply(reply: Reply) -> None:
    reply.request_id = None
    with text_output(None) as out:
        print(msgspec.json.format(encode(reply)).decode(), file=out)


def _parameter(name: str, info: Any, default: Any, takes: Any = str | None) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=Annotated[takes, info])


def _field_parameter(field: Field, is_paged: bool) -> inspect.Parameter:
    """A field that is false unless given is a flag. Any other takes its value as text."""
    if field.default is False:
        return _parameter(field.name, Option(f"--{field.name.replace('_', '-')}"), False, bool)
    hint = _HINTS.get(type(_kinds(field)[0]))
    if is_paged:
        hint = _PAGING_HINTS.get(field.name, hint)
    if field.required:
        return _parameter(field.name, Argument(help=hint), inspect.Parameter.empty)
    return _parameter(field.name, Option(help=hint), None)


def _command(request_type: type[Request]) -> Callable[..., None]:
    struct = type_info(request_type)
    assert isinstance(struct, StructType)
    fields = [field for field in struct.fields if field.name != "request_id"]

    def command(**given: str | None) -> None:
        values = {f.name: _value(text, f) for f in fields if (text := given[f.name]) is not None}
        try:
            request = msgspec.convert(with_full_times(values), request_type, strict=False)
        except msgspec.ValidationError as error:
            raise InputError(str(error)) from None
        send(request, given)

    parameters = [_field_parameter(field, issubclass(request_type, Paged)) for field in fields]
    parameters += [_parameter(name, Option(help=text), None) for name, text in _CONNECTION.items()]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__doc__ = request_type.__doc__
    return command


for _request_type in REQUESTS:
    if "operator" in _request_type.roles and _request_type not in (Login, Subscribe, Unsubscribe):
        app.command(type_name(_request_type).replace("_", "-"))(_command(_request_type))
