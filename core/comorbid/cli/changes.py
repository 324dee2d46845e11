"""Turn the flags that change a study into the keywords of `load` and `check`."""

from collections.abc import Mapping
from typing import Any

from comorbid.cli.options import Changes
from comorbid.cli.plugins import load_plugins
from comorbid.study.overrides import parse_assignment


def keywords(changes: Changes, flags: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """`flags` are overrides that have flags of their own, and are None where not given."""
    given = {key: value for key, value in (flags or {}).items() if value is not None}
    return {
        "scenario": changes.scenario,
        "overrides": dict(map(parse_assignment, changes.set)) | given,
        "plugins": load_plugins(changes.plugin),
    }
