"""Fill in a program's data from parameter values. This is all that a new strategy costs."""

from itertools import product
from math import expm1, log1p

import numpy as np

from comorbid.engine.emit import WIDTH
from comorbid.engine.faults import refuse_curve
from comorbid.engine.layout import Curves, Layout, Row, Use, padded
from comorbid.model.expression import Uses
from comorbid.model.grid import Grid
from comorbid.model.parameters import Array


def aligned(length: int) -> Array:
    """Zeros that start on a cache line, and share none with another array."""
    raw = np.zeros(length + 2 * WIDTH)
    start = -raw.ctypes.data % (8 * WIDTH) // 8
    return raw[start : start + length]


def bind(layout: Layout, grid: Grid, discounts: dict[str, float], listed: Array) -> Array:
    """A header, a block for each sex, then the rows of any listed people.

    The header holds the length of a block, where those rows start, and how many there are.
    """
    heads = np.zeros((2, padded(layout.data_size)))
    offsets = heads.view(np.int64)
    # Equal rows are stored once, so that a change between equal curves is seen as no change.
    rows: list[dict[tuple[Use, bytes], tuple[int, Array]]] = [{}, {}]
    ends = [heads.shape[1]] * 2
    for position, content in layout.data.values():
        if not isinstance(content, Curves):
            heads[:, position] = grid.full(content)[:, 0, 0]
            continue
        years = layout.years if any(c.uses & Uses.YEAR for c in content.curves) else 1
        for i, curve in enumerate(content.curves):
            if (values := grid.full(curve)).shape[1] < years:
                values = values.repeat(years, axis=1)
            valid = np.isfinite(values) & ((values >= 0) | (content.use != "hazard"))
            if content.use != "value" and not valid.all():
                refuse_curve(content.what, curve, grid, ~valid)
            for sex, year in product((0, 1), range(years)):
                name = content.use, values[sex, year].tobytes()
                if name not in rows[sex]:
                    row = _row(values[sex, year], content.use, layout.row, discounts)
                    rows[sex][name] = ends[sex], row
                    ends[sex] += len(row)
                offsets[sex, position + i * years + year] = rows[sex][name][0]
    block = max(ends)
    data = aligned(WIDTH + 2 * block + listed.size)
    data[:3].view(np.int64)[:] = block, WIDTH + 2 * block, len(listed)
    data[WIDTH + 2 * block :] = listed.ravel()
    for sex in (0, 1):
        content_of_sex = np.concatenate([heads[sex], *(row for _, row in rows[sex].values())])
        data[WIDTH + sex * block :][: ends[sex]] = content_of_sex
    return data


def _row(values: Array, use: Use, shape: Row, discounts: dict[str, float]) -> Array:
    ages = len(values)
    row = np.zeros((1 if use == "value" else 3, shape.section))
    row[0, :ages] = values
    if use == "value":
        row[0, ages:] = values[-1]
    elif use == "hazard":
        row[1, 1:] = np.inf
        row[1, 1 : ages + 1] = np.cumsum(values)
        row[2] = 1 / np.maximum(row[0], 1e-300)
        coarse = np.full(shape.coarse, np.inf)
        coarse[: shape.section // WIDTH] = row[1, ::WIDTH]
        return np.concatenate([row.ravel(), coarse])
    else:
        row[1], row[2] = _to_come(row[0], 0), _to_come(row[0], discounts[use])
    return row.ravel()


def _to_come(values: Array, discount: float) -> list[float]:
    """For each age, the total from the next birthday on, valued at that birthday."""
    force = log1p(discount)
    one_year = -expm1(-force) / force if force else 1.0
    totals = [0.0]
    for value in values[:0:-1].tolist():
        totals.append(value * one_year + totals[-1] / (1 + discount))
    return totals[::-1]
