"""`batches.across`: a lowered function, rewritten to run in all SIMD lanes together, as ISPC compiles its programs.

Each block has a mask of the lanes that wait at it. Blocks run in the order of the source, and a loop goes round for as
long as any lane waits at its head. Calls are expanded in place, so what is the same in every lane stays scalar.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..batches import WIDTH
from ..functions import AVX2
from .avx2 import Avx2Lanewise
from .by_lane import call_by_lane
from .columns import IN_COLUMN
from .compress import LANES
from .emitter import Emitter, Value
from .flow import flow_of, is_defined, is_variable, successors
from .kinds import I8, I32
from .lanewise import LaneValue, Lanewise, Tree, each, grow, leaves

_MOST_FOR_TWO_REGISTERS = 250
"""With AVX2, a larger function than this runs on eight lanes at a time. On sixteen, most of its values would spill."""
_SYMBOLS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}


def _is_computed(part: Value) -> bool:
    return part is not None and not isinstance(part, ir.Constant)


def _computed_parts(tree: Tree) -> list[Value]:
    return [part for leaf in leaves(tree) for part in (leaf.base, leaf.varying) if _is_computed(part)]


def _with_parts(tree: Tree, parts: Sequence[Value]) -> Tree:
    """`tree` with other values for its `_computed_parts`."""
    given = iter(parts)

    def swap(leaf: LaneValue) -> LaneValue:
        base, varying = (next(given) if _is_computed(part) else part for part in (leaf.base, leaf.varying))
        return leaf._replace(base=base, varying=varying)

    return each(swap, tree)


class _Expansion:
    """One call of a scalar function, emitted as vector code."""

    def __init__(self, lanewise: Lanewise, function: Any, arguments: Sequence[Tree]) -> None:
        self.lanewise, self.emitter, self.builder = lanewise, lanewise.emitter, lanewise.builder
        self.function, self.flow = function, flow_of(function)
        self.values: dict[Any, Tree] = dict(zip(function.args, arguments, strict=True))
        self.variables: dict[Any, tuple[Tree, list[Value]]] = {}
        self.waiting: dict[Any, Value] = {}
        self.mask: Value = None
        self.stored_mask: Value = None
        self.is_straight = all(len(successors(block)) < 2 for block in function.blocks)

    def run(self, mask: Value, stored_mask: Value = None) -> Tree:
        if self.is_straight:
            self.mask, self.stored_mask = mask, stored_mask
            for block in self.function.blocks:
                for instruction in block.instructions:
                    self.instruction(instruction)
        else:
            self._run_steps(self.lanewise.to_stored(mask) if stored_mask is None else stored_mask)
        return self.read(self.function, self.function.ftype.return_type)

    def _run_steps(self, stored_mask: Value) -> None:
        build, steps, nobody = self.builder, self.flow.steps, stored_mask.type(None)
        self.start = ir.IRBuilder(build.block)
        self.waiting = {block: self._slot(nobody.type, nobody) for block in self.function.blocks}
        self.start.store(stored_mask, self.waiting[self.function.blocks[0]])
        labels = [build.append_basic_block() for _ in range(len(steps) + 1)]
        heads = {step.block: label for step, label in zip(steps, labels, strict=False) if not step.again}
        for index, (block, again) in enumerate(steps):
            build.position_at_end(labels[index])
            self.stored_mask = build.load(self.waiting[block])
            self.mask = self.lanewise.from_stored(self.stored_mask, self.lanewise.nobody.type)
            if again:
                build.cbranch(self._any(), heads[block], labels[index + 1])
                continue
            if index > 1 and (end := self.flow.skip_to(index)) is not None:
                body = build.append_basic_block()
                build.cbranch(self._any(), body, labels[end])
                build.position_at_end(body)
            build.store(nobody, self.waiting[block])
            for instruction in block.instructions:
                self.instruction(instruction)
            build.branch(labels[index + 1])
        self.start.branch(labels[0])
        build.position_at_end(labels[-1])

    def _any(self) -> Value:
        return self.builder.icmp_unsigned("!=", self.lanewise.bits_of(self.mask), I32(0))

    def _slot(self, llvm: Any, initial: Value = None) -> Value:
        """A stack slot. It is reset when the call starts, or LLVM would keep the value of an earlier call alive."""
        slot = self.emitter.allocate(llvm)
        self.start.store(llvm(ir.Undefined) if initial is None else initial, slot)
        return slot

    def write(self, variable: Any, tree: Tree) -> None:
        """A variable that is written once keeps its `LaneValue` form. Others become vectors, written under the mask."""
        build = self.builder
        if self.is_straight:
            self.variables[variable] = tree, []
            return
        if variable in self.flow.merged:
            tree = each(
                lambda leaf: LaneValue(leaf.type, None, build.select(self.mask, *[self.lanewise.vector(leaf)] * 2)),
                tree,
            )
        parts = _computed_parts(tree)
        if variable not in self.variables:
            self.variables[variable] = tree, [self._slot(self.lanewise.stored_type(part.type)) for part in parts]
        for part, slot in zip(map(self.lanewise.to_stored, parts), self.variables[variable][1], strict=True):
            build.store(build.select(self.mask, part, build.load(slot)) if variable in self.flow.merged else part, slot)

    def read(self, variable: Any, llvm: Any) -> Tree:
        if variable not in self.variables:
            self.write(variable, self.lanewise.uniform(llvm(ir.Undefined)))
        tree, slots = self.variables[variable]
        if self.is_straight:
            return tree
        pairs = zip(slots, _computed_parts(tree), strict=True)
        return _with_parts(
            tree, [self.lanewise.from_stored(self.builder.load(slot), part.type) for slot, part in pairs]
        )

    def value(self, operand: Any) -> Tree:
        return self.lanewise.uniform(operand) if isinstance(operand, ir.Constant) else self.values[operand]

    def instruction(self, node: Any) -> None:
        operands = node.operands
        if is_variable(node):
            return
        if isinstance(node, ir.LoadInstr) and is_variable(operands[0]):
            self.values[node] = self.read(operands[0], node.type)
        elif isinstance(node, ir.StoreInstr) and is_variable(operands[1]):
            self.write(operands[1], self.value(operands[0]))
        elif isinstance(node, ir.Ret):
            self.write(self.function, self.value(operands[0]))
        elif isinstance(node, ir.Terminator):
            self._branch(operands)
        elif isinstance(node, ir.CallInstr):
            self.values[node] = self._call(node, [self.value(argument) for argument in node.args])
        else:
            self.values[node] = self._compute(node, *map(self.value, operands))

    def _branch(self, operands: Sequence[Any]) -> None:
        if self.is_straight:
            return
        build, masks = self.builder, [self.stored_mask]
        if len(operands) == 3:
            condition, nobody = self.value(operands[0]), self.stored_mask.type(None)
            if condition.varying is None:
                # It may be poison if no lane is active. LLVM can still drop the other side of a constant.
                is_true = self.emitter.frozen(condition.base)
                masks = [build.select(is_true, *sides) for sides in ((masks[0], nobody), (nobody, masks[0]))]
            else:  # A select, since the condition may be poison in lanes that are not active.
                taken = build.select(self.mask, self.lanewise.vector(condition), self.lanewise.nobody)
                taken = self.lanewise.to_stored(taken)
                masks = [taken, build.xor(masks[0], taken)]
        for target, mask in zip(operands[-len(masks) :], masks, strict=True):
            build.store(build.or_(build.load(self.waiting[target]), mask), self.waiting[target])

    def _call(self, node: Any, arguments: list[Tree]) -> Tree:
        callee = node.callee
        if not is_defined(callee):
            element = getattr(node.type, "element", node.type)
            return each(lambda *parts: self.lanewise.intrinsic(callee.name, element, parts), *arguments)
        if "noinline" not in callee.attributes:
            return _Expansion(self.lanewise, callee, arguments).run(self.mask, self.stored_mask)
        if callee.by_lane:
            return call_by_lane(self.lanewise, callee, arguments, self.mask)
        return _call_apart(self.lanewise, callee, arguments, self.mask)

    def _compute(self, node: Any, *given: Tree) -> Tree:
        lanewise, build = self.lanewise, self.builder
        if isinstance(node, ir.AllocaInstr):  # Each lane has an array of its own.
            size = node.allocated_type.count
            base = build.bitcast(self.emitter.allocate(ir.ArrayType(I8, size * lanewise.width), 64), I8.as_pointer())
            return LaneValue(base.type, base, lanewise.numbers, size)
        if isinstance(node, ir.LoadInstr):
            return lanewise.load(given[0], node.type, self.mask, IN_COLUMN in node.metadata)
        if isinstance(node, ir.StoreInstr):
            lanewise.store(given[0], given[1], self.mask, IN_COLUMN in node.metadata)
            return None
        if isinstance(node, ir.AtomicRMW):
            lanewise.atomic(node.operation, given[0], given[1], self.mask)
            return None
        if isinstance(node, ir.GEPInstr):
            return lanewise.advance(*given)
        if isinstance(node, ir.ExtractValue):
            return given[0][node.indices[0]]
        if isinstance(node, ir.InsertValue | ir.InsertElement):
            place = node.indices[0] if isinstance(node, ir.InsertValue) else node.operands[2].constant
            return [given[1] if index == place else member for index, member in enumerate(given[0])]
        if isinstance(node, ir.ShuffleVector):
            return [(given[0] + given[1])[index.constant] for index in node.operands[2].constant]
        if isinstance(node, ir.ExtractElement):
            return self._pick(*given)
        if isinstance(node, ir.SelectInstr):
            condition = given[0] if isinstance(given[0], list) else each(lambda _: given[0], given[1])
            return each(lambda *parts: lanewise.apply(parts[1].type, parts, build.select), condition, *given[1:])
        if isinstance(node, ir.CompareInstr):
            return each(lambda *parts: lanewise.apply(ir.IntType(1), parts, _comparison(build, node)), *given)
        if isinstance(node, ir.CastInstr):
            return each(
                lambda part: lanewise.cast(node.opname, part, getattr(node.type, "element", node.type)), given[0]
            )
        return each(lambda left, right: lanewise.binary(node.opname, node.flags, left, right, self.mask), *given)

    def _pick(self, parts: list[LaneValue], index: LaneValue) -> LaneValue:
        if index.varying is None and isinstance(index.base, ir.Constant):
            return parts[int(index.base.constant)]
        build, which, chosen = self.builder, self.lanewise.vector(index), self.lanewise.vector(parts[0])
        for place, part in enumerate(parts[1:], 1):
            chosen = build.select(
                build.icmp_signed("==", which, which.type([place] * self.lanewise.width)),
                self.lanewise.vector(part),
                chosen,
            )
        return LaneValue(parts[0].type, None, chosen)


def _comparison(builder: Any, node: Any) -> Any:
    if isinstance(node, ir.FCMPInstr):
        compare = builder.fcmp_ordered if node.op[0] == "o" else builder.fcmp_unordered
    else:
        compare = builder.icmp_signed if node.op[0] == "s" else builder.icmp_unsigned
    return lambda left, right: compare(_SYMBOLS[node.op[-2:]], left, right)


def _call_apart(lanewise: Lanewise, callee: Any, arguments: list[Tree], mask: Value) -> Tree:
    """Call one vector copy of a function that is not to be inlined. Pointers keep their scalar base."""
    build, module = lanewise.builder, lanewise.emitter.module

    def passed(leaf: LaneValue) -> LaneValue:
        if isinstance(leaf.type, ir.PointerType) and _is_computed(leaf.base) and leaf.varying is not lanewise.numbers:
            return leaf
        return LaneValue(leaf.type, None, build.select(mask, *[lanewise.vector(leaf)] * 2))

    arguments = each(passed, arguments)
    parts, results = _computed_parts(arguments), grow(callee.ftype.return_type, lambda scalar: scalar)
    forms = "".join(f"{leaf.base is None:d}{leaf.varying is None:d}{leaf.factor}" for leaf in leaves(arguments))
    function = module.globals.get(name := f"{callee.name}.{lanewise.width}{forms}")
    if function is None:
        result = ir.LiteralStructType([lanewise.wide(scalar) for scalar in leaves(results)])
        function = ir.Function(module, ir.FunctionType(result, [mask.type, *(part.type for part in parts)]), name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        function.attributes.add("nounwind")
        inner = type(lanewise)(Emitter(function, False, False, lanewise.emitter.callee), lanewise.width)
        inner.builder.position_at_end(body := function.append_basic_block())
        packed = result(ir.Undefined)
        for index, leaf in enumerate(
            leaves(_Expansion(inner, callee, _with_parts(arguments, function.args[1:])).run(function.args[0]))
        ):
            packed = inner.builder.insert_value(packed, inner.vector(leaf), index)
        inner.builder.ret(packed)
        inner.emitter.prologue.branch(body)
    packed, indices = build.call(function, [mask, *parts]), iter(range(len(function.ftype.return_type)))
    return each(lambda scalar: LaneValue(scalar, None, build.extract_value(packed, next(indices))), results)


def _call_lanes(lanewise: Lanewise, function: Any, first: Value, bits: Value, arguments: Sequence[Value]) -> Value:
    """Returns the bits of the true results. Some bit of `bits` is set."""
    mask, given = lanewise.mask_of(bits), [LaneValue(I32, first, lanewise.numbers), *map(lanewise.uniform, arguments)]
    result = lanewise.vector(_Expansion(lanewise, function, given).run(mask))
    return lanewise.bits_of(lanewise.builder.select(mask, result, lanewise.nobody))


def call_across(emitter: Emitter, function: Any, first: Value, bits: Value, arguments: Sequence[Value]) -> Value:
    build, answer = emitter.builder, emitter.allocate(I32)
    width = LANES if AVX2 and flow_of(function).size > _MOST_FOR_TWO_REGISTERS else WIDTH
    lanewise = (Avx2Lanewise if AVX2 else Lanewise)(emitter, width)
    build.store(I32(0), answer)
    with cgutils.for_range_slice(build, I32(0), I32(WIDTH), I32(width)) as (lane, _):
        own = build.and_(build.lshr(bits, lane), I32(2**width - 1))
        with build.if_then(build.icmp_unsigned("!=", own, I32(0)), likely=True):
            found = _call_lanes(lanewise, function, build.add(first, lane), own, arguments)
            build.store(build.or_(build.load(answer), build.shl(found, lane)), answer)
    return build.load(answer)
