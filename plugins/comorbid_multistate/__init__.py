"""A disease written in the study file, with no Python."""

from collections.abc import Callable

from comorbid import Disease, hookimpl
from comorbid_multistate.declaration import declare


@hookimpl
def comorbid_diseases() -> dict[str, Callable[[Disease], None]]:
    return {"multistate": declare}
