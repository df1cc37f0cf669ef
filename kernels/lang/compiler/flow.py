"""The shape of a lowered function, as the vectoriser needs it: its loops, what dominates what, and its variables."""

from __future__ import annotations

import functools
from collections import defaultdict
from typing import Any, NamedTuple

from llvmlite import ir

_WORTH_SKIPPING = 24
"""A block with more arithmetic than this is worth a test of whether any lane wants it."""
_FREE = (ir.ExtractValue, ir.InsertValue, ir.ExtractElement, ir.InsertElement, ir.ShuffleVector, ir.AllocaInstr)


class Step(NamedTuple):
    """Run `block` for the lanes that wait at it, or with `again`, go back to it if any do."""

    block: Any
    again: bool


def is_variable(value: Any) -> bool:
    """A variable's slot is only ever loaded and stored. The other allocations are arrays."""
    return isinstance(value, ir.AllocaInstr) and not isinstance(value.allocated_type, ir.ArrayType)


def successors(block: Any) -> list[Any]:
    return [operand for operand in block.terminator.operands if isinstance(operand, ir.Block)]


def is_defined(callee: Any) -> bool:
    return bool(callee.blocks)


def _cost(instruction: Any) -> float:
    """Infinite for what must not run unless some lane is active."""
    if isinstance(instruction, ir.LoadInstr | ir.StoreInstr):
        return 0.0 if is_variable(instruction.operands[-1]) else float("inf")
    if isinstance(instruction, ir.CallInstr) and is_defined(instruction.callee):
        return flow_of(instruction.callee).cost if "noinline" not in instruction.callee.attributes else float("inf")
    if instruction.opname in ("sdiv", "udiv", "srem", "urem", "atomicrmw"):
        return float("inf")
    return 0.0 if isinstance(instruction, _FREE) else 3.0 if isinstance(instruction.type, ir.VectorType) else 1.0


def _size(instruction: Any) -> int:
    if isinstance(instruction, ir.CallInstr) and is_defined(instruction.callee):
        return flow_of(instruction.callee).size
    return 0 if isinstance(instruction, _FREE) else 3 if isinstance(instruction.type, ir.VectorType) else 1


class Flow:
    """`steps` takes the blocks in the order of the source, and returns to a loop's head after the loop's last block."""

    def __init__(self, function: Any) -> None:
        blocks = function.blocks
        place = {block: index for index, block in enumerate(blocks)}
        self.sources: dict[Any, list[Any]] = defaultdict(list)
        for block in blocks:
            for target in successors(block):
                self.sources[target].append(block)
        loops = {head: max(map(place.__getitem__, sources)) for head, sources in self.sources.items()}
        self.loops = {head: last for head, last in loops.items() if last >= place[head]}
        # Loops must nest. Python 3.13 compiles a `break` that ends the outer loop's turn as a jump to the outer head,
        # so the outer loop's last jump back may come before the inner loop's.
        for head in sorted(self.loops, key=place.__getitem__, reverse=True):
            inside = blocks[place[head] : self.loops[head] + 1]
            self.loops[head] = max(self.loops.get(block, 0) for block in inside)
        self.steps = []
        for index, block in enumerate(blocks):
            self.steps += [Step(block, False), *(Step(h, True) for h in blocks[::-1] if self.loops.get(h) == index)]
        self._dominators = {block: set(blocks) for block in blocks} | {blocks[0]: {blocks[0]}}
        for _ in range(1 + 2 * len(self.loops)):
            for block in blocks[1:]:
                self._dominators[block] = {block} | set.intersection(
                    *(self._dominators[s] for s in self.sources[block])
                )
        self._costs = {block: sum(map(_cost, block.instructions)) for block in blocks}
        self.cost = float("inf") if self.loops else sum(self._costs.values())

        self.size: int = sum(_size(instruction) for block in blocks for instruction in block.instructions)
        """About how many operations it has, with those of the functions that it calls."""

        stores: dict[Any, list[int]] = defaultdict(list)
        loads: dict[Any, list[int]] = defaultdict(list)
        for index, block in enumerate(blocks):
            for instruction in block.instructions:
                if isinstance(instruction, ir.Ret):
                    stores[function].append(index)
                elif isinstance(instruction, ir.LoadInstr | ir.StoreInstr) and is_variable(instruction.operands[-1]):
                    (loads if isinstance(instruction, ir.LoadInstr) else stores)[instruction.operands[-1]].append(index)
        loads[function] = [len(blocks)]
        self.merged = set()
        """The variables, and the function itself for its result, that lanes may write at different times."""
        for variable, (written, *more) in stores.items():
            ends = [last for head, last in self.loops.items() if place[head] <= written <= last]
            if more or any(not written <= read <= min(ends, default=read) for read in loads[variable]):
                self.merged.add(variable)

    def skip_to(self, index: int) -> int | None:
        """The step to go on with if no lane waits at step `index`, or None if it is as cheap to run it anyway."""
        block, end = self.steps[index].block, index + 1
        while end < len(self.steps) and block in self._dominators[self.steps[end].block]:
            end += 1
        cost = sum(float("inf") if step.again else self._costs[step.block] for step in self.steps[index:end])
        return end if cost > _WORTH_SKIPPING else None


@functools.lru_cache(4096)
def flow_of(function: Any) -> Flow:
    return Flow(function)
