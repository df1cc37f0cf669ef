"""Numba's bytecode analysis and type inference, run against the dialect's operations."""

from __future__ import annotations

import functools
import inspect
import operator
import typing
from typing import TYPE_CHECKING, Any, NamedTuple

from numba.core import analysis, bytecode, errors, interpreter, ir, typeinfer
from numba.core.typing import signature

from .. import batches
from ..functions import Flag
from ..memory import Scratch
from . import access, arithmetic, columns, primitives
from .emitter import Emitter, Operation, Value, kind_of
from .kinds import (
    ANNOTATIONS,
    BOOL,
    INT,
    NONE,
    Kind,
    Method,
    Static,
    Struct,
    StructOfArrays,
    members_of,
    require_widening,
)
from .vectorise import call_across

if TYPE_CHECKING:
    TypeInferer = Any
else:
    TypeInferer = typeinfer.TypeInferer


def _get_item(owner: Kind, index: Kind) -> Operation:
    return columns.get_item(owner, index) if isinstance(owner, StructOfArrays) else access.get_item(owner, index)


def set_item(owner: Kind, index: Kind, source: Kind) -> Operation:
    if isinstance(owner, StructOfArrays):
        return columns.set_item(owner, index, source)
    return access.set_item(owner, index, source)


_RULES: dict[Any, arithmetic.Rule] = {
    **arithmetic.RULES,
    **primitives.RULES,
    operator.getitem: _get_item,
    batches.pack: columns.pack,
}


class Typed(NamedTuple):
    """A device function for one set of argument types."""

    function: Any
    parameters: tuple[Kind, ...]
    result: Kind
    blocks: dict[int, Any]
    variables: dict[str, Kind]


def _flag_value(block: Any, variable: Any) -> bool | None:
    """The truth of `variable` where the block computes it from a `Flag` alone."""
    assignment = block.find_variable_assignment(variable.name)
    value = assignment.value if assignment else None
    if isinstance(value, ir.Global | ir.FreeVar):
        return bool(value.value) if isinstance(value.value, Flag) else None
    if isinstance(value, ir.Var):
        return _flag_value(block, value)
    if isinstance(value, ir.Expr) and value.op == "call" and len(value.args) == 1:
        callee = block.find_variable_assignment(value.func.name)
        if callee and getattr(callee.value, "value", None) is bool:
            return _flag_value(block, value.args[0])
    return None


def _read_function(function: Any) -> Any:
    """Numba's IR for `function`, without the blocks that the raised flags cut off."""
    identity = bytecode.FunctionIdentity.from_function(function)
    code = interpreter.Interpreter(identity).interpret(bytecode.ByteCode(identity))
    for block in code.blocks.values():
        branch = block.terminator
        if isinstance(branch, ir.Branch) and (taken := _flag_value(block, branch.cond)) is not None:
            block.body[-1] = ir.Jump(branch.truebr if taken else branch.falsebr, branch.loc)
    for label in analysis.compute_cfg_from_blocks(code.blocks).dead_nodes():
        del code.blocks[label]
    return code


def constant_of(value: Any) -> Any:
    return bool(value) if isinstance(value, Flag) else value


class _Inferer(TypeInferer):  # type: ignore[misc]
    def typeof_const(self, inst: Any, target: Any, const: Any) -> None:
        self.add_type(target.name, kind_of(const), loc=inst.loc)

    def typeof_global(self, inst: Any, target: Any, gvar: Any) -> None:
        if gvar.value is ir.UNDEFINED:
            raise errors.TypingError(f"name {gvar.name!r} is not defined", loc=inst.loc)
        self.typeof_const(inst, target, constant_of(gvar.value))


def _in_order(function: Any, count: int, keywords: tuple[str, ...]) -> list[int]:
    """For each parameter of `function`, the place of its argument in a call. Defaults are not supported."""
    parameters = inspect.signature(function)
    try:
        bound = parameters.bind(*range(count), **{name: count + place for place, name in enumerate(keywords)})
        return [bound.arguments[name] for name in parameters.parameters]
    except (TypeError, KeyError) as error:
        raise errors.TypingError(f"in a call of {function.__name__}: {error}") from None


@functools.cache
def _declared(cls: Any) -> list[Kind]:
    """A named tuple's fields' types where they are numbers. The others take the type of what is put in them."""
    return [ANNOTATIONS.get(hint) for hint in typing.get_type_hints(cls).values()]


def _construct(cls: Any, kinds: tuple[Kind, ...], order: list[int]) -> Operation:
    members = tuple(declared or kinds[place] for declared, place in zip(_declared(cls), order, strict=True))
    pairs = list(zip(order, members, strict=True))
    for place, member in pairs:
        require_widening(kinds[place], member)
    struct = Struct(cls, members)
    return Operation(struct, lambda e, _, *given: e.pack(struct, [e.convert(given[p], kinds[p], m) for p, m in pairs]))


def _replace(owner: Struct, kinds: tuple[Kind, ...], keywords: tuple[str, ...]) -> Operation:
    places = [owner.cls._fields.index(name) for name in keywords]
    for kind, place in zip(kinds, places, strict=True):
        require_widening(kind, owner.members[place])

    def emit(emitter: Emitter, struct: Value, *given: Value) -> Value:
        for value, kind, place in zip(given, kinds, places, strict=True):
            struct = emitter.builder.insert_value(struct, emitter.convert(value, kind, owner.members[place]), place)
        return struct

    return Operation(owner, emit)


class Context:
    """What Numba's type inference asks of a typing context. One serves one kernel, under one set of flags."""

    def __init__(self) -> None:
        self._typed: dict[tuple[Any, ...], Typed | errors.TypingError] = {}
        self._calls: dict[tuple[Any, ...], Operation] = {}

    def typed(self, function: Any, parameters: tuple[Kind, ...]) -> Typed:
        key = (function, parameters)
        if key not in self._typed:
            self._typed[key] = errors.TypingError(f"{function.__name__} calls itself; kernels cannot recurse")
            try:
                self._typed[key] = self._infer(function, parameters)
            except errors.TypingError as error:
                self._typed[key] = error
        found = self._typed[key]
        if not isinstance(found, Typed):
            raise found
        return found

    def _infer(self, function: Any, parameters: tuple[Kind, ...]) -> Typed:
        code = _read_function(function)
        inferer = _Inferer(self, code, errors.WarningsFixer(errors.NumbaWarning))
        for index, (name, kind) in enumerate(zip(code.arg_names, parameters, strict=True)):
            inferer.seed_argument(name, index, kind)
        inferer.build_constraint()
        inferer.propagate()
        variables, result, _ = inferer.unify()
        return Typed(function, parameters, result, code.blocks, variables)

    def call(self, callee: Kind, kinds: tuple[Kind, ...], keywords: tuple[str, ...] = ()) -> Operation:
        """A call whose last arguments are named by `keywords`. Its `emit` takes the callee's value first."""
        key = (callee, kinds, keywords)
        if key not in self._calls:
            self._calls[key] = self._resolve(callee, kinds, keywords)
        return self._calls[key]

    def _resolve(self, callee: Kind, kinds: tuple[Kind, ...], keywords: tuple[str, ...]) -> Operation:
        if isinstance(callee, Method):
            return _replace(callee.owner, kinds, keywords)
        function = callee.value if isinstance(callee, Static) else callee
        if function is batches.across:
            return self._across(*kinds)
        allocate: Any = {Scratch: access.allocate, batches.NewColumns: columns.allocate}.get(type(function))
        if allocate or (function in _RULES and not keywords):
            operation = allocate(function) if allocate else _RULES[function](*kinds)
            return Operation(operation.result, lambda emitter, _, *given: operation.emit(emitter, *given))
        if not hasattr(function, "_fields") and not hasattr(function, "device_options"):
            raise errors.TypingError(f"{callee} is neither a primitive nor a @device function")
        order = _in_order(function, len(kinds) - len(keywords), keywords)
        if hasattr(function, "_fields"):
            return _construct(function, kinds, order)
        typed = self.typed(function, tuple(kinds[place] for place in order))
        return Operation(typed.result, lambda e, _, *given: e.builder.call(e.callee(typed), [given[p] for p in order]))

    def _across(self, first: Kind, bits: Kind, function: Kind, *others: Kind) -> Operation:
        typed = self.typed(function.value, (INT, *others))
        if (first, bits, typed.result) != (INT, INT, BOOL):
            raise errors.TypingError("across takes two ints, and a function that gives a bool")
        return Operation(INT, lambda e, _, first, bits, __, *given: call_across(e, e.callee(typed), first, bits, given))

    def resolve_value_type(self, value: Any) -> Kind:
        return kind_of(value)

    def resolve_function_type(self, callee: Kind, arguments: Any, keywords: dict[str, Kind]) -> Any:
        kinds = (*arguments, *keywords.values())
        return signature(self.call(callee, kinds, tuple(keywords)).result, *kinds)

    def resolve_getattr(self, owner: Kind, name: str) -> Kind:
        return access.get_attribute(owner, name).result

    def resolve_setattr(self, owner: Kind, name: str, value: Kind) -> Any:
        return signature(access.set_attribute(owner, name, value).result, owner, value)

    def resolve_setitem(self, owner: Kind, index: Kind, value: Kind) -> Any:
        return signature(set_item(owner, index, value).result, owner, index, value)

    def resolve_static_getitem(self, value: Kind, index: int) -> Any:
        return signature(members_of(value)[index], value, NONE)

    def unify_pairs(self, first: Kind, second: Kind) -> Kind:
        """Nothing is widened behind the programmer's back: a variable, or a function's result, has one type."""
        return first if first == second else None

    def unify_types(self, *kinds: Kind) -> Kind:
        return functools.reduce(self.unify_pairs, kinds)

    def can_convert(self, source: Kind, target: Kind) -> bool | None:
        return source == target or None
