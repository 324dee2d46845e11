"""Where things are: the scratch memory of one life, and the data that parameters fill in."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from comorbid.engine.emit import WIDTH
from comorbid.model.expression import Expr

Use: TypeAlias = Literal["value", "hazard", "cost", "health"]


def padded(n: int) -> int:
    return -(-n // WIDTH) * WIDTH


@dataclass(frozen=True)
class Row:
    """Offsets within the row of one curve. Each section has a number for every age.

    A hazard's row holds its values, running total and reciprocals, then every eighth total.
    A flow's row holds its values, and the totals from the next birthday on: plain, discounted.
    """

    max_age: int

    @property
    def section(self) -> int:
        return padded(self.max_age + 1)

    @property
    def coarse(self) -> int:
        return padded(self.section // WIDTH)


@dataclass(frozen=True, eq=False)
class Curves:
    """Curves that one index chooses among. The data holds the offset of each one's row."""

    curves: tuple[Expr, ...]
    use: Use
    what: str  # for messages


@dataclass(frozen=True)
class Fault:
    """Something that the machine code checks."""

    what: str
    parts: tuple[Expr, ...] = ()


@dataclass(eq=False)
class Layout:
    """Hands out places while code is written, and tells the binder what belongs in them.

    The data is one block for each sex: the constants, the offsets of curves, then the rows.
    """

    row: Row
    years: int
    cells: dict[Hashable, int] = field(default_factory=dict)
    size: int = 0
    data: dict[Hashable, tuple[int, Expr | Curves]] = field(default_factory=dict)
    data_size: int = 0
    faults: list[Fault] = field(default_factory=list)

    def place(self, name: Hashable, length: int = 1) -> int:
        """The scratch position of something, reserved when first asked for."""
        if name not in self.cells:
            self.cells[name] = self.size = padded(self.size) if length >= WIDTH else self.size
            self.size += length
        return self.cells[name]

    def datum(self, name: Hashable, content: Expr | Curves, length: int = 1) -> int:
        if name not in self.data:
            self.data[name] = self.data_size, content
            self.data_size += length
        return self.data[name][0]

    def fault(self, what: str, *parts: Expr) -> int:
        """The code, above 0, by which the machine code reports this."""
        self.faults.append(Fault(what, parts))
        return len(self.faults)
