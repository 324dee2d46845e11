"""The `comorbid` command."""

import sys
from collections.abc import Sequence
from io import TextIOWrapper
from typing import NoReturn

from cyclopts import CycloptsError

from comorbid.cli import new
from comorbid.cli.commands import app
from comorbid.errors import InputError

app.command(new.app)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    if isinstance(sys.stdout, TextIOWrapper):  # a name outside the code page must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, exit_on_error=False, print_error=False)
    except (InputError, CycloptsError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    sys.exit(0)
