"""Typed Numba IR to LLVM IR: all the functions of a kernel in one module."""

from __future__ import annotations

import operator
from collections import defaultdict
from typing import Any

from llvmlite import ir as llvm
from numba.core import errors, ir, types

from ..functions import BATCHES, Kernel
from . import access
from .emitter import Emitter, Value
from .inference import Context, Typed, constant_of, set_item
from .kinds import BOOL, I8, INT, Kind, Pointer, Row, Struct, StructOfArrays, llvm_type, members_of
from .primitives import advance_range


class Program:
    """A module with `body(job, index)`, or if `is_batched` `body(job, start, stop)`, and all that it calls."""

    def __init__(self, kernel: Kernel, cuda: bool) -> None:
        self.cuda = cuda
        self.module = llvm.Module(kernel.name)
        self.context = Context()
        self._functions: dict[tuple[Any, ...], Any] = {}
        self.is_batched = kernel.batched is not None and bool(BATCHES)
        entry, indices = (kernel.batched, (INT, INT)) if self.is_batched else (kernel.function, (INT,))
        self.body = self.function(self.context.typed(entry, (Row(kernel.job, "job"), *indices)))

    def function(self, typed: Typed) -> Any:
        key = (typed.function, typed.parameters)
        if key not in self._functions:
            result, *parameters = (llvm_type(kind, self.cuda) for kind in (typed.result, *typed.parameters))
            name = f"{typed.function.__name__}_{len(self._functions)}"
            function = self._functions[key] = llvm.Function(self.module, llvm.FunctionType(result, parameters), name)
            function.linkage = "internal"
            function.attributes.add("nounwind")
            inline = self.cuda or typed.function.device_options.inline
            function.attributes.add("alwaysinline" if inline else "noinline")
            function.by_lane = typed.function.device_options.by_lane
            _Lowering(self, typed, function).run()
        return self._functions[key]


def _in_memory(blocks: dict[int, Any]) -> set[str]:
    """The variables that need a stack slot: all but the temporaries, which are set once and live in one block."""
    homes: dict[str, set[int]] = defaultdict(set)
    assignments: dict[str, int] = defaultdict(int)
    for label, block in blocks.items():
        for statement in block.body:
            for variable in statement.list_vars():
                homes[variable.name].add(label)
            if isinstance(statement, ir.Assign):
                assignments[statement.target.name] += 1
    return {name for name, labels in homes.items() if len(labels) > 1 or assignments[name] > 1}


def _points_to_stack(kind: Kind) -> bool:
    if isinstance(kind, Pointer | Row):
        return kind.space == "local"
    if isinstance(kind, Struct | types.BaseTuple):
        return any(map(_points_to_stack, members_of(kind)))
    return isinstance(kind, StructOfArrays)


class _Lowering:
    def __init__(self, program: Program, typed: Typed, function: Any) -> None:
        self.context, self.typed, self.arguments = program.context, typed, function.args
        self.emitter = Emitter(function, program.cuda, typed.function.device_options.exact, program.function)
        self.builder = self.emitter.builder
        self.blocks = {label: function.append_basic_block() for label in sorted(typed.blocks)}
        types = {name: self.emitter.type(typed.variables[name]) for name in sorted(_in_memory(typed.blocks))}
        self.slots = {name: self.emitter.allocate(llvm_type) for name, llvm_type in types.items()}
        self.known: dict[str, Value] = {}

    def run(self) -> None:
        for label, block in self.blocks.items():
            self.builder.position_at_end(block)
            self.known = {}
            for statement in self.typed.blocks[label].body:
                self.statement(statement)
        allocates = any(
            isinstance(slot.allocated_type, llvm.ArrayType) for slot in self.emitter.prologue.block.instructions
        )
        if allocates and _points_to_stack(self.typed.result):
            problem = "a function's scratch memory ends when it returns, so one that makes some cannot return any"
            raise errors.TypingError(problem, loc=self.typed.blocks[min(self.blocks)].loc)
        self.emitter.prologue.branch(self.blocks[min(self.blocks)])

    def kind(self, variable: Any) -> Kind:
        return self.typed.variables[variable.name]

    def read(self, variable: Any) -> Value:
        if variable.name not in self.known:
            self.known[variable.name] = self.builder.load(self.slots[variable.name])
        return self.known[variable.name]

    def assign(self, variable: Any, value: Value) -> None:
        self.known[variable.name] = value
        if variable.name in self.slots:
            self.builder.store(value, self.slots[variable.name])

    def statement(self, node: Any) -> None:
        if isinstance(node, ir.Assign):
            value = self.value(node.value, self.kind(node.target))
            self.assign(node.target, I8(0) if value is None else value)
        elif isinstance(node, ir.SetAttr):
            operation = access.set_attribute(self.kind(node.target), node.attr, self.kind(node.value))
            operation.emit(self.emitter, self.read(node.target), self.read(node.value))
        elif isinstance(node, ir.SetItem):
            operands = node.target, node.index, node.value
            set_item(*map(self.kind, operands)).emit(self.emitter, *map(self.read, operands))
        elif isinstance(node, ir.Branch):
            condition = self.emitter.convert(self.read(node.cond), self.kind(node.cond), BOOL)
            self.builder.cbranch(condition, self.blocks[node.truebr], self.blocks[node.falsebr])
        elif isinstance(node, ir.Jump):
            self.builder.branch(self.blocks[node.target])
        elif isinstance(node, ir.Return):
            self.builder.ret(self.read(node.value))
        else:
            raise errors.UnsupportedError(f"the kernel dialect has no statement like {node}", loc=node.loc)

    def value(self, node: Any, kind: Kind) -> Value:
        if isinstance(node, ir.Const | ir.Global | ir.FreeVar):
            return self.emitter.constant(constant_of(node.value))
        if isinstance(node, ir.Arg):
            return self.arguments[node.index]
        if isinstance(node, ir.Var):
            return self.read(node)
        match node.op:
            case "binop" | "inplace_binop":
                return self.call(node.fn, None, [node.lhs, node.rhs])
            case "unary":
                return self.call(node.fn, None, [node.value])
            case "getiter":
                return self.call(node.op, None, [node.value])
            case "iternext":
                first = self.call(node.op, None, [node.value])
                self.assign(node.value, advance_range(self.emitter, self.read(node.value)))
                return first
            case "getitem":
                return self.call(operator.getitem, None, [node.value, node.index])
            case "call":
                operands = [*node.args, *(variable for _, variable in node.kws)]
                return self.call(self.kind(node.func), self.read(node.func), operands, tuple(dict(node.kws)))
            case "getattr":
                return access.get_attribute(self.kind(node.value), node.attr).emit(self.emitter, self.read(node.value))
            case "build_tuple":
                return self.emitter.pack(kind, [self.read(item) for item in node.items])
            case "static_getitem":
                return self.builder.extract_value(self.read(node.value), node.index)
            case "pair_first" | "pair_second":
                return self.builder.extract_value(self.read(node.value), int(node.op == "pair_second"))
            case "cast" | "exhaust_iter":
                return self.read(node.value)
            case "undef":
                return self.emitter.type(kind)(llvm.Undefined)
        raise errors.UnsupportedError(f"the kernel dialect has no expression like {node}", loc=node.loc)

    def call(self, callee: Any, callee_value: Value, operands: list[Any], keywords: tuple[str, ...] = ()) -> Value:
        operation = self.context.call(callee, tuple(map(self.kind, operands)), keywords)
        return operation.emit(self.emitter, callee_value, *map(self.read, operands))
