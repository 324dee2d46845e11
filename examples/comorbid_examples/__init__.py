"""Studies that run by name, such as `comorbid compare youn-2019`."""

from pathlib import Path

from comorbid import hookimpl


@hookimpl
def comorbid_examples() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(Path(__file__).parent.glob("*/study.toml"))}
