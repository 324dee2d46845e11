"""Spread people over workers with dask. How they are shared out changes no digit."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, pairwise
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
_TASKS_PER_WORKER = 32  # in one graph, so that memory does not grow with the population
_BATCHES = 16


def count_or(default: int, given: int | None, name: str) -> int:
    if given is not None and (not isinstance(given, int) or given < 1):
        raise InputError(f"{name}: {given!r} will not do. Give a whole number, 1 or more.")
    return given or default


class Runner:
    def __init__(self, workers: int | None = None, progress: Progress | None = None) -> None:
        self.workers = count_or(CPU_COUNT, workers, "workers")
        self.report: Progress = progress or (lambda stage, share: None)

    def moments(self, job: Job, people: int, stage: str) -> tuple[Array, Array]:
        """Each series' mean, and the variance of that mean (NaN for one person)."""
        series = len(job.starts) - 1
        # Deviations from the first person keep the variance from cancelling, and a constant exact.
        centres = job.sums(0, 1, np.zeros(series))[0, :, 0].copy()
        blocks = -(-people // BLOCK)
        wave = _TASKS_PER_WORKER * self.workers
        step = BLOCK * max(1, min(_BLOCKS_PER_TASK // len(job.kernels), -(-blocks // wave)))
        starts = range(0, people, step)
        total = np.zeros((series, 2))
        for i in range(0, len(starts), wave):
            tasks = [
                partial(job.sums, a, min(step, people - a), centres) for a in starts[i : i + wave]
            ]
            for block in chain.from_iterable(self._gather(tasks, stage, i, len(starts))):
                total += block
        sums, squares = total.T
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

    def _gather(
        self, tasks: Sequence[Callable[[], T]], stage: str, done: int = 0, of: int | None = None
    ) -> Sequence[T]:
        """The tasks' results, in order. They may be some of a longer stage's."""

        def finished(*_: Any) -> None:
            nonlocal done
            done += 1
            self.report(stage, done / (of or len(tasks)))

        if not done:
            self.report(stage, 0)
        graph: dict[Any, Any] = {("part", i): (task,) for i, task in enumerate(tasks)}
        callbacks = [Callback(posttask=finished)._callback]  # type: ignore[no-untyped-call]
        results: Sequence[T] = dask.threaded.get(
            graph, list(graph), num_workers=self.workers, callbacks=callbacks
        )
        return results
