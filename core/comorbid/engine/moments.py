"""Run several kernels on the same people, and sum any weighted combination of their outcomes.

Sums are kept for fixed blocks of people, in a fixed order within each, so that how the blocks are
shared out among workers changes no digit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from llvmlite import ir

from comorbid.engine import native
from comorbid.engine.binding import aligned
from comorbid.engine.emit import INT, POINTER, VECTOR, WIDTH, Code, Val
from comorbid.engine.kernel import Kernel
from comorbid.engine.loop import BATCH
from comorbid.model.parameters import Array

BLOCK = 4096
Series: TypeAlias = Sequence[tuple[int, str, float]]


@dataclass(frozen=True, eq=False)
class Job:
    """Each series is a sum of terms (kernel, column, weight), taken person by person."""

    kernels: Sequence[Kernel]
    stream: int
    starts: Sequence[int] = (0,)  # of each series' terms, and the end of the last
    terms: Array | None = None

    @classmethod
    def of(cls, kernels: Sequence[Kernel], stream: int, series: Sequence[Series]) -> "Job":
        columns = [{name: i for i, name in enumerate(kernel.columns)} for kernel in kernels]
        terms = [(k, columns[k][name], w) for one in series for k, name, w in one]
        starts = np.cumsum([0, *map(len, series)]).tolist()
        return cls(kernels, stream, starts, np.array(terms, np.float64).reshape(-1, 3))

    def sums(self, first: int, count: int, centres: Array) -> Array:
        """[block, series, sum or sum of squares] of each series less its centre."""
        return self._run(first, count, centres)[0]

    def tallies(self, first: int, count: int) -> Array:
        """The first kernel's tallies."""
        return self.kernels[0].read_tallies(self._run(first, count, np.zeros(0))[1][0])

    def _run(self, first: int, count: int, centres: Array) -> tuple[Array, list[Array]]:
        memories = [aligned(kernel.memory) for kernel in self.kernels]
        outputs = [aligned(len(kernel.columns) * BATCH) for kernel in self.kernels]
        calls = np.array(
            [
                (kernel.address(), memory.ctypes.data, kernel.data.ctypes.data, output.ctypes.data)
                for kernel, memory, output in zip(self.kernels, memories, outputs, strict=True)
            ],
            np.uint64,
        )
        which, column, weights = (np.zeros((0, 3)) if self.terms is None else self.terms).T.copy()
        places = calls[which.astype(int), 3] + (column * BATCH * 8).astype(np.uint64)
        blocks, series = -(-count // BLOCK), len(self.starts) - 1
        sums, failed = aligned(blocks * series * 2 * WIDTH), np.zeros(1, np.int64)
        arrays = calls, np.array(self.starts, np.int64), places, weights, centres, sums, failed
        numbers = len(calls), series, self.stream, first, count
        drive = native.function(_driver(), "drive", len(arrays) + len(numbers))
        if fault := drive(*(array.ctypes.data for array in arrays), *numbers):
            raise self.kernels[failed[0]].refuse(fault, memories[failed[0]])
        lanes = sums.reshape(blocks, series, 2, WIDTH)
        return np.cumsum(lanes, axis=3)[..., -1].copy(), memories


@cache
def _driver() -> str:
    module = ir.Module()
    f = Code(module, "drive", [POINTER] * 7 + [INT] * 5, INT, public=True)
    calls, starts, places, weights, centres, sums, failed = f.args[:7]
    kernels, series, stream, first, count = f.args[7:]
    live = ir.FunctionType(INT, [POINTER, POINTER, INT, INT, INT, POINTER, INT])
    no_log = Val(f, f.builder.ptrtoint(f.local(0).address, INT))
    with f.count(0, count, BATCH) as done:
        people = (count - done).at_most(BATCH)
        with f.count(0, kernels) as k:
            memory, data, output = (calls.cell(k * 4 + i, POINTER).get() for i in (1, 2, 3))
            function = f.builder.inttoptr(calls.cell(k * 4, INT).get().raw, live.as_pointer())
            args = memory, data, stream, first + done, people, output, no_log
            fault = Val(f, f.builder.call(function, [arg.raw for arg in args]))
            with f.when(fault.truth(), likely=False):
                failed.cell(0, INT).set(k)
                f.give(fault)
        with f.count(0, series) as s:
            values = [f.local(0, VECTOR) for _ in range(BATCH // WIDTH)]
            with f.count(starts.cell(s, INT).get(), starts.cell(s + 1, INT).get()) as term:
                column, weight = places.cell(term, POINTER).get(), weights.cell(term).get().spread()
                for i, value in enumerate(values):
                    value.add(column.cell(i * WIDTH, VECTOR).get() * weight)
            place = (done / BLOCK * series + s) * (2 * WIDTH)
            centre = centres.cell(s).get().spread()
            for i, value in enumerate(values):
                lanes = Val(f, VECTOR([float(i * WIDTH + lane) for lane in range(WIDTH)]))
                deviation = (lanes < people.real().spread()).select(value.get() - centre, 0)
                sums.cell(place, VECTOR).add(deviation)
                sums.cell(place + WIDTH, VECTOR).add(deviation * deviation)
    f.give(0)
    return str(module)
