"""Batches for processors with eight lanes to a register, where `lanewise` assumes AVX-512.

LLVM would emulate a compress or a scatter with a branch on each lane. Gathers and masked stores exist, but many
of these processors run them slowly, so they are avoided: idle lanes read and write too, where that does no harm.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from .compress import LANES
from .emitter import Value
from .kinds import I32, I64
from .lanewise import LaneValue, Lanewise, Tree, alignment, members


class Avx2Lanewise(Lanewise):
    """Some lane is always active at a load or a store, since `flow` skips a block that has one otherwise."""

    def mask_of(self, bits: Value) -> Value:
        own = self.numbers.type([1 << lane for lane in range(self.width)])
        return self.builder.icmp_unsigned("==", self.builder.and_(self.vector(LaneValue(I32, bits)), own), own)

    def stored_type(self, llvm: Any) -> Any:
        """A mask has a word for each lane. LLVM would narrow it at a block's end, and widen it again at each use."""
        return self.numbers.type if llvm == self.nobody.type else llvm

    def to_stored(self, value: Value) -> Value:
        if value.type != self.nobody.type:
            return value
        return self._hidden(self.builder.sext(value, self.numbers.type))

    def from_stored(self, stored: Value, llvm: Any) -> Value:
        return stored if stored.type == llvm else self.builder.icmp_signed("<", stored, stored.type(None))

    def _hidden(self, vector: Value) -> Value:
        """The vector, through empty inline assembly, which hides from LLVM where it came from."""
        emitter, register = self.emitter, ir.VectorType(vector.type.element, LANES)
        parts = (emitter.shuffle(vector, vector, range(at, at + LANES)) for at in range(0, self.width, LANES))
        return self._joined([emitter.assembly("", "=x,0", register, [part]) for part in parts])

    def _joined(self, registers: Sequence[Value]) -> Value:
        return self.emitter.shuffle(registers[0], registers[-1], range(self.width))

    def load(self, pointer: LaneValue, llvm: Any, mask: Value, in_column: bool) -> Tree:
        if pointer.varying is None or len(members(llvm) or ()) != 4:
            return super().load(pointer, llvm, mask, in_column)
        quads = [self.builder.load(place, align=4) for place in self._places(pointer, llvm, mask)]
        return [LaneValue(llvm.element, None, word) for word in self._transposed(quads)]

    def _load_run(self, place: Value, llvm: Any, mask: Value, in_column: bool) -> Value:
        return self.builder.load(place, align=4) if in_column else super()._load_run(place, llvm, mask, in_column)

    def _store_run(self, vector: Value, place: Value, mask: Value, in_column: bool) -> None:
        if not in_column:
            super()._store_run(vector, place, mask, in_column)
            return
        build = self.builder  # If LLVM knew where the old values came from, it would make this a masked store.
        build.store(build.select(mask, vector, self._hidden(build.load(place, align=4))), place, 4)

    def _gather(self, pointer: LaneValue, llvm: Any, mask: Value) -> Value:
        build, vector = self.builder, self.wide(llvm)(None)
        for lane, place in enumerate(self._places(pointer, llvm, mask)):
            vector = build.insert_element(vector, build.load(place, align=alignment(llvm)), I32(lane))
        return vector

    def _scatter(self, vector: Value, pointer: LaneValue, mask: Value) -> None:
        """Idle lanes repeat the last active lane's store, so of two stores to one place the later still stands."""
        if pointer.varying is not None:
            pointer = pointer._replace(varying=self._filled(pointer.varying, mask))
        super()._scatter(self._filled(vector, mask), pointer, mask.type([1] * self.width))

    def _filled(self, values: Value, mask: Value) -> Value:
        """With the last active lane's value in each idle one."""
        build, bits = self.builder, self.builder.bitcast(mask, self.bits)
        last = build.extract_element(values, build.sub(bits.type(self.width - 1), build.ctlz(bits, ir.IntType(1)(1))))
        return build.select(mask, values, self.vector(LaneValue(last.type, last)))

    def _places(self, pointer: LaneValue, llvm: Any, mask: Value) -> list[Value]:
        """Each lane's address as a scalar. An idle lane gets row 0 of a table, or else an active lane's address."""
        build = self.builder
        if pointer.base is None or pointer.varying is self.numbers or pointer.factor % 4:
            addresses = self._filled(self.vector(pointer), mask)
            return [
                build.inttoptr(build.extract_element(addresses, I32(n)), llvm.as_pointer()) for n in range(self.width)
            ]
        rows = build.select(mask, self.words(pointer), self.numbers.type(None))
        # It is quicker to take numbers from a vector two at a time.
        pairs = build.bitcast(rows, ir.VectorType(I64, self.width // 2))
        both = (build.extract_element(pairs, I32(pair)) for pair in range(self.width // 2))
        words = [half for pair in both for half in (build.and_(pair, I64(2**32 - 1)), build.lshr(pair, I64(32)))]
        start = build.bitcast(pointer.base, I32.as_pointer())
        return [build.bitcast(build.gep(start, [count]), llvm.as_pointer()) for count in words]

    def _transposed(self, quads: Sequence[Value]) -> list[Value]:
        """Turn a vector of four words for each lane into four vectors of lanes."""
        shuffle, halves = self.emitter.shuffle, []

        def mixed(order: Sequence[int], *rows: Sequence[Value]) -> list[list[Value]]:
            return [[shuffle(a, b, [at + step for at in order]) for a, b in rows] for step in (0, 2)]

        for first in range(0, self.width, LANES):
            a, b, c, d = (shuffle(quads[row], quads[row + 4], range(LANES)) for row in range(first, first + 4))
            (x, z), (y, w) = mixed((0, 1, 8, 9, 4, 5, 12, 13), *mixed((0, 8, 1, 9, 4, 12, 5, 13), (a, b), (c, d)))
            halves.append((x, y, z, w))
        return [self._joined(registers) for registers in zip(*halves, strict=True)]
