"""The switches between readings of the report."""

from pathlib import Path

from comorbid import Disease, Expr, Value, bounded, when


class Readings:
    """Call it with a switch's name, the default reading and the other one."""

    def __init__(self, d: Disease) -> None:
        self._switches = d.parameters(Path(__file__).with_name("readings.toml"))

    def __call__(self, name: str, default: Value, other: Value) -> Expr:
        switch = self._switches[name]
        low = when(switch == 1, 0, switch)
        checked = bounded(low, 0, 0, f"0 or 1, since {name} is a switch")
        return when(switch + checked == 1, other, default)
