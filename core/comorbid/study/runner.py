"""Spread people over workers with dask. How they are shared out changes no digit."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias, TypeVar

import dask.threaded
import numpy as np
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from comorbid.engine.kernel import Kernel
from comorbid.engine.moments import BLOCK, Job
from comorbid.errors import InputError
from comorbid.model.parameters import Array

Progress: TypeAlias = Callable[[str, float], None]
"""Is told what is being done, and the share of it that is finished."""

T = TypeVar("T")
_BLOCKS_PER_TASK = 32  # over all kernels; short tasks keep workers level and Ctrl-C quick
_MOST_TASKS = 4096  # so that the graph does not grow with the population
_BATCHES = 16


class Runner:
    def __init__(self, workers: int | None = None, progress: Progress | None = None) -> None:
        if workers is not None and (not isinstance(workers, int) or workers < 1):
            raise InputError(f"workers: {workers!r} will not do. Give a whole number, 1 or more.")
        self.workers = workers or CPU_COUNT
        self.report: Progress = progress or (lambda stage, share: None)

    def moments(self, job: Job, people: int, stage: str) -> tuple[Array, Array]:
        """Each series' mean, and the variance of that mean (NaN for one person)."""
        series = len(job.starts) - 1
        # Deviations from the first person keep the variance from cancelling, and a constant exact.
        centres = job.sums(0, 1, np.zeros(series))[0, :, 0].copy()
        blocks = -(-people // BLOCK)
        per_task = min(_BLOCKS_PER_TASK // len(job.kernels), blocks // (8 * self.workers))
        step = BLOCK * max(1, per_task, -(-blocks // _MOST_TASKS))
        graph: dict[Any, Any] = {("total", 0): np.zeros((series, 2))}
        for i, first in enumerate(range(0, people, step)):
            graph["part", i] = (partial(job.sums, first, min(step, people - first), centres),)
            graph["total", i + 1] = (_fold, ("total", i), ("part", i))
        sums, squares = self._compute(graph, ("total", len(graph) // 2), stage).T
        spread = np.maximum(squares - sums * sums / people, 0)
        return centres + sums / people, spread / (people * (people - 1) or np.nan)

    def tallies(self, job: Job, people: int, stage: str) -> Array:
        """As [tally, batch, sex, age]."""
        edges = [people * i // _BATCHES for i in range(_BATCHES + 1)]
        tasks = [partial(job.tallies, a, b - a) for a, b in pairwise(edges)]
        return np.stack(self._gather(tasks, stage), axis=1)

    def lives(
        self, kernel: Kernel, stream: int, people: int, chunk: int = BLOCK
    ) -> tuple[Array, Array]:
        """What `Kernel.lives` gives, for everyone."""
        starts = range(0, people, chunk)
        tasks = [partial(kernel.lives, stream, a, min(chunk, people - a)) for a in starts]
        outcomes, logs = zip(*self._gather(tasks, "Simulating"), strict=True)
        return np.hstack(outcomes), np.vstack(logs)

    def _gather(self, tasks: Sequence[Callable[[], T]], stage: str) -> Sequence[T]:
        graph = {("part", i): (task,) for i, task in enumerate(tasks)}
        results: Sequence[T] = self._compute(graph, list(graph), stage)
        return results

    def _compute(self, graph: dict[Any, Any], keys: Any, stage: str) -> Any:
        total, done = sum(name == "part" for name, _ in graph), 0

        def finished(key: Any, *_: Any) -> None:
            nonlocal done
            done += key[0] == "part"
            self.report(stage, done / total)

        self.report(stage, 0)
        callbacks = [Callback(posttask=finished)._callback]  # type: ignore[no-untyped-call]
        return dask.threaded.get(graph, keys, num_workers=self.workers, callbacks=callbacks)


def _fold(total: Array, blocks: Array) -> Array:
    for block in blocks:
        total = total + block
    return total
