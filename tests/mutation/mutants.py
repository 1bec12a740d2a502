"""The small wrong changes that can be made to a function, and how one is put in place."""

import ast
import copy
import inspect
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

_OPERATORS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add,
    ast.Mult: ast.FloorDiv, ast.FloorDiv: ast.Mult, ast.Div: ast.Mult, ast.Mod: ast.FloorDiv,
    ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd, ast.RShift: ast.LShift,
    ast.And: ast.Or, ast.Or: ast.And,
}  # fmt: skip
# An inequality is both moved by one and reversed.
_COMPARISONS = {
    ast.Lt: (ast.LtE, ast.Gt), ast.LtE: (ast.Lt, ast.GtE),
    ast.Gt: (ast.GtE, ast.Lt), ast.GtE: (ast.Gt, ast.LtE),
    ast.Eq: (ast.NotEq,), ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,), ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,), ast.NotIn: (ast.In,),
}  # fmt: skip
_CALLS = {
    "min": "max", "max": "min", "any": "all", "all": "any",
    "EXACT.add": "EXACT.subtract", "EXACT.subtract": "EXACT.add",
}  # fmt: skip
_SHOWN_CHARACTERS = 70


class ToolError(Exception):
    """The run says nothing about the tests."""


@dataclass
class Function:
    """A function or method as it is loaded, with the syntax it was compiled from."""

    name: str
    live: FunctionType
    node: ast.FunctionDef
    # It stands with the module's imports and in its class, since both affect the bytecode.
    setting: ast.Module

    def compiled(self) -> CodeType:
        tree = ast.fix_missing_locations(self.setting)
        code = compile(tree, self.live.__code__.co_filename, "exec", dont_inherit=True)
        for name in self.name.split("."):
            (code,) = (c for c in code.co_consts if isinstance(c, CodeType) and c.co_name == name)
        return code


@dataclass
class Place:
    """Where a node hangs in the tree."""

    parent: ast.AST
    field: str
    index: int | None
    statement: ast.stmt

    @property
    def node(self) -> ast.AST:
        value = getattr(self.parent, self.field)
        return value if self.index is None else value[self.index]

    def put(self, node: ast.AST) -> None:
        if self.index is None:
            setattr(self.parent, self.field, node)
        else:
            getattr(self.parent, self.field)[self.index] = node


@dataclass
class Mutant:
    function: Function
    change: str
    place: Place
    replacement: ast.AST

    @property
    def lines(self) -> range:
        """A test that runs none of these cannot notice the change."""
        return range(self.place.statement.lineno, self.place.node.end_lineno + 1)

    def install(self) -> None:
        """There is no way back, so this is for a process that is about to end."""
        self.place.put(ast.copy_location(self.replacement, self.place.node))
        if "__class__" in self.function.live.__code__.co_freevars:
            # The new code must close over the class too, even if its `super()` has gone.
            self.function.node.body.append(ast.Expr(ast.Name("__class__", ast.Load())))
        self.function.live.__code__ = self.function.compiled()


def mutants_of(module: ModuleType) -> Iterator[Mutant]:
    for function in _functions(module):
        if function.compiled() != function.live.__code__:
            raise ToolError(f"{module.__name__}.{function.name} differs from its source")
        seen, assigned = Counter(), {argument.arg for argument in function.node.args.args}
        for place in _places(function.node, function.node):
            for replacement in _changes(place, assigned):
                change = _describe(place, replacement)
                seen[change] += 1
                numbered = change if seen[change] == 1 else f"{change} ({seen[change]})"
                yield Mutant(function, numbered, place, replacement)
            if isinstance(place.node, ast.Name) and isinstance(place.node.ctx, ast.Store):
                assigned.add(place.node.id)


def _functions(module: ModuleType) -> Iterator[Function]:
    body = ast.parse(Path(module.__file__).read_text()).body
    imports = [node for node in body if isinstance(node, ast.Import | ast.ImportFrom)]
    for node in body:
        if isinstance(node, ast.FunctionDef):
            yield Function(node.name, _plain(module, node), node, ast.Module([*imports, node], []))
        elif isinstance(node, ast.ClassDef):
            for method in node.body:
                if isinstance(method, ast.FunctionDef):
                    live = _plain(getattr(module, node.name), method)
                    setting = ast.Module([*imports, _with(node, body=[method])], [])
                    yield Function(f"{node.name}.{method.name}", live, method, setting)


def _plain(owner: object, node: ast.FunctionDef) -> FunctionType:
    """What is under a property, or under numba's dispatcher."""
    found = vars(owner)[node.name]
    return inspect.unwrap(found.fget if isinstance(found, property) else found)


def _places(parent: ast.AST, statement: ast.stmt) -> Iterator[Place]:
    for field, value in ast.iter_fields(parent):
        if field == "annotation" or (isinstance(parent, ast.FunctionDef) and field != "body"):
            continue
        for index, node in enumerate(value) if isinstance(value, list) else [(None, value)]:
            if isinstance(node, ast.AST) and not _is_spared(node):
                its_statement = node if isinstance(node, ast.stmt) else statement
                yield Place(parent, field, index, its_statement)
                if not isinstance(node, ast.Raise):
                    yield from _places(node, its_statement)


def _is_spared(node: ast.AST) -> bool:
    """The text of messages, and what only asserts."""
    match node:
        case ast.JoinedStr() | ast.AugAssign(value=ast.JoinedStr()):
            return True
        case ast.Assert() | ast.keyword(arg="strict"):
            return True
    return False


def _with(node: ast.AST, **fields: object) -> ast.AST:
    twin = copy.copy(node)
    vars(twin).update(fields)
    return twin


def _changes(place: Place, assigned: set[str]) -> Iterator[ast.AST]:
    node = place.node
    if isinstance(node, ast.stmt) and _can_go(node, assigned):
        yield ast.Pass()
    if type(getattr(node, "op", None)) in _OPERATORS:
        yield _with(node, op=_OPERATORS[type(node.op)]())
    if place.field in ("test", "ifs") and not _negates_itself(node):
        yield ast.UnaryOp(ast.Not(), node)
    yield from _parts(node)
    match node:
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value) | float(value)):
            yield ast.Constant(value + 1)
        case ast.Compare(ops=ops):
            for index, op in enumerate(ops):
                for other in _COMPARISONS[type(op)]:
                    yield _with(node, ops=[*ops[:index], other(), *ops[index + 1 :]])
        case ast.Call(func=func) if ast.unparse(func) in _CALLS:
            other = ast.parse(_CALLS[ast.unparse(func)], mode="eval").body
            for part in ast.walk(other):
                ast.copy_location(part, func)
            yield _with(node, func=other)


def _parts(node: ast.AST) -> Iterator[ast.AST]:
    """What is left when a sign, a term, a bound, a condition or a branch is dropped."""
    match node:
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.BinOp(left, ast.Add(), right) | ast.IfExp(_, left, right):
            yield from (left, right)
        case ast.BinOp(left, ast.Sub(), right):
            yield from (left, ast.UnaryOp(ast.USub(), right))
        case ast.BoolOp(values=values):
            for index in range(len(values)):
                rest = values[:index] + values[index + 1 :]
                yield rest[0] if len(rest) == 1 else _with(node, values=rest)
        case ast.Call(ast.Name("abs"), [argument]):
            yield argument
        case ast.Call(ast.Name("min" | "max"), [left, ast.Starred(rest)]):
            yield from (left, _with(node, args=[rest]))
        case ast.Call(func, [left, right]) if ast.unparse(func) in _CALLS:
            is_difference = ast.unparse(func) == "EXACT.subtract"
            yield from (left, ast.UnaryOp(ast.USub(), right) if is_difference else right)


def _negates_itself(condition: ast.AST) -> bool:
    """Another change already gives the opposite, and no mutant should count twice."""
    match condition:
        case ast.UnaryOp(op=ast.Not()):
            return True
        case ast.Compare(ops=[op]):
            return len(_COMPARISONS[type(op)]) == 1
    return False


def _can_go(statement: ast.stmt, assigned: set[str]) -> bool:
    """Not a local's first value: any test at all would die of the NameError."""
    match statement:
        case ast.Expr(value=ast.Constant()):
            return False
        case ast.Assign(targets=targets):
            return all(_has_value(target, assigned) for target in targets)
        case ast.AnnAssign(target=target):
            return _has_value(target, assigned)
    return isinstance(statement, ast.Expr | ast.AugAssign | ast.Delete | ast.Raise | ast.Break)


def _has_value(target: ast.expr, assigned: set[str]) -> bool:
    if isinstance(target, ast.Tuple):
        return all(_has_value(each, assigned) for each in target.elts)
    return not isinstance(target, ast.Name | ast.Starred) or ast.unparse(target) in assigned


def _describe(place: Place, replacement: ast.AST) -> str:
    """Without line numbers, so that an edit elsewhere leaves it true."""
    before = _short(place.node)
    if isinstance(replacement, ast.Pass):
        return f"drop {before}"
    change = f"{before} => {_short(replacement)}"
    return f"{change} in {_short(place.parent)}" if isinstance(place.node, ast.Constant) else change


def _short(node: ast.AST) -> str:
    text, half = ast.unparse(node).strip().splitlines()[0], _SHOWN_CHARACTERS // 2
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:half]}...{text[-half:]}"
