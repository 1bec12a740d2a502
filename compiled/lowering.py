"""How records and tables become machine code.

Each is a bare pointer, so passing one costs a register and no reference count. Every integer
field reads as int64, which keeps numba's mixed-width arithmetic out of the kernel.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import NativeValue, models, register_model, unbox

from compiled.tables import Tables
from wattbook.layout import Field, Record

BYTE_POINTER = ir.IntType(8).as_pointer()
INT32, INT64 = ir.IntType(32), ir.IntType(64)


def _full_name(kind: type) -> str:
    """To numba, two types of one name are the same type."""
    return f"{kind.__module__}.{kind.__qualname__}"


class RecordType(types.Type):
    def __init__(self, record: type[Record]) -> None:
        self.record = record
        super().__init__(_full_name(record))


class TableType(types.Type):
    def __init__(self, record: type[Record]) -> None:
        self.record = record
        super().__init__(f"Table[{_full_name(record)}]")


class TablesType(types.Type):
    def __init__(self, tables: type[Tables]) -> None:
        self.tables = tables
        super().__init__(_full_name(tables))


class RunType(types.Type):
    """A field that is a run of integers: a client id as 64-bit words, lanes, or text."""

    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(f"Run[{count} x int{bits}]")


@register_model(RecordType)
@register_model(TablesType)
@register_model(RunType)
class PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, BYTE_POINTER)


@register_model(TableType)
class TableModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, [("start", types.voidptr), ("length", types.int64)])


@unbox(TablesType)
def _unbox_tables(numba_type: TablesType, tables: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(tables, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer, is_error=c.pyapi.c_api_error())


@unbox(TableType)
def _unbox_bytes(numba_type: TableType, data: Any, c: Any) -> Any:
    """An entry point reads a `bytes` argument in place, as a table."""
    start, size = (cgutils.alloca_once(c.builder, slot) for slot in (BYTE_POINTER, INT64))
    is_bytes = c.pyapi.bytes_as_string_and_size(data, start, size)
    table = cgutils.create_struct_proxy(numba_type)(c.context, c.builder)
    table.start = c.builder.load(start)
    table.length = c.builder.udiv(c.builder.load(size), INT64(numba_type.record.size))
    return NativeValue(table._getvalue(), is_error=c.builder.not_(is_bytes))


def _field_type(field: Field) -> Any:
    if field.code.endswith("s"):
        return RunType(64, field.packing.size // 8)
    if len(field.code) > 1:
        count = int(field.code[:-1])
        return RunType(8 * field.packing.size // count, count)
    return types.int64


def _at(builder: Any, pointer: Any, offset: Any, pointee: Any) -> Any:
    offset = INT64(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(pointer, [offset], inbounds=True), pointee.as_pointer())


def _mark_place(builder: Any, access: Any, place: str) -> None:
    """Tell LLVM that accesses to differently named places never overlap.

    Otherwise every store would make it read every field and table address again.
    """
    node = builder.module.add_metadata
    kind = node([place, node(["records"]), INT64(0)])
    access.set_metadata("tbaa", node([kind, kind, INT64(0)]))


@infer_getattr
class RecordFields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, owner: RecordType, name: str) -> Any:
        return _field_type(owner.record.fields[name])


@lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, owner: RecordType, record: Any, name: str) -> Any:
    field = owner.record.fields[name]
    if isinstance(_field_type(field), RunType):
        return builder.gep(record, [INT64(field.offset)], inbounds=True)
    stored = ir.IntType(8 * field.packing.size)
    value = builder.load(_at(builder, record, field.offset, stored), align=1)
    _mark_place(builder, value, f"{owner.name}+{field.offset}")
    return builder.zext(value, INT64) if field.code.isupper() else builder.sext(value, INT64)


@lower_setattr_generic(RecordType)
def _write_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    field = sig.args[0].record.fields[name]
    record, value = args
    if isinstance(sig.args[1], RunType):
        target = builder.gep(record, [INT64(field.offset)], inbounds=True)
        cgutils.raw_memcpy(builder, target, value, INT64(field.packing.size), 1)
        return
    stored = ir.IntType(8 * field.packing.size)
    value = builder.trunc(context.cast(builder, value, sig.args[1], types.int64), stored)
    store = builder.store(value, _at(builder, record, field.offset, stored), align=1)
    _mark_place(builder, store, f"{sig.args[0].name}+{field.offset}")


@infer_getattr
class TablesMembers(AttributeTemplate):
    key = TablesType

    def generic_resolve(self, owner: TablesType, name: str) -> Any:
        record, is_table, _ = owner.tables.places[name]
        return TableType(record) if is_table else RecordType(record)


@lower_getattr_generic(TablesType)
def _read_member(context: Any, builder: Any, owner: TablesType, directory: Any, name: str) -> Any:
    record, is_table, offset = owner.tables.places[name]
    if not is_table:
        return builder.gep(directory, [INT64(offset)], inbounds=True)
    start = builder.load(_at(builder, directory, offset, BYTE_POINTER))
    _mark_place(builder, start, "directory")
    table = cgutils.create_struct_proxy(TableType(record))(context, builder)
    table.start = start
    table.length = length = builder.load(_at(builder, directory, offset + 8, INT64))
    _mark_place(builder, length, "directory")
    return table._getvalue()


@infer_global(operator.getitem)
class GetItem(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        if isinstance(args[0], TableType):
            return signature(RecordType(args[0].record), args[0], types.int64)
        if isinstance(args[0], RunType):
            return signature(types.int64, args[0], types.int64)
        return None


@infer_global(operator.setitem)
class SetItem(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        if isinstance(args[0], RunType):
            return signature(types.none, args[0], types.int64, types.int64)
        return None


@infer_global(len)
class Length(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(types.int64, args[0]) if isinstance(args[0], TableType) else None


def _check_bounds(context: Any, builder: Any, index: Any, length: Any) -> None:
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, length)


@lower_builtin(len, TableType)
def _table_length(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


@lower_builtin(operator.getitem, TableType, types.int64)
def _table_row(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    table, row = args
    _check_bounds(context, builder, row, builder.extract_value(table, 1))
    offset = builder.mul(row, INT64(sig.args[0].record.size))
    return builder.gep(builder.extract_value(table, 0), [offset], inbounds=True)


def _run_item(context: Any, builder: Any, run: RunType, pointer: Any, index: Any) -> Any:
    _check_bounds(context, builder, index, INT64(run.count))
    return _at(builder, pointer, builder.mul(index, INT64(run.bits // 8)), ir.IntType(run.bits))


@lower_builtin(operator.getitem, RunType, types.int64)
def _read_run(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    item = _run_item(context, builder, sig.args[0], *args)
    return builder.sext(builder.load(item, align=1), INT64)


@lower_builtin(operator.setitem, RunType, types.int64, types.int64)
def _write_run(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    item = _run_item(context, builder, sig.args[0], args[0], args[1])
    builder.store(builder.trunc(args[2], ir.IntType(sig.args[0].bits)), item, align=1)
    return context.get_dummy_value()
