"""Identify the core's code, as this process loaded it."""

from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

_CORE = Path(__file__).parent
_LAYERS = "model", "engine", "study"


def digest() -> str | None:
    """A hash of what simulates. None once the files may differ from the code that is running."""
    with suppress(OSError):
        found = _hash()
        if _AT_IMPORT and _stamps() == _AT_IMPORT:
            return found
    return None


@cache
def _hash() -> str:
    return sha256(b"".join(sha256(path.read_bytes()).digest() for path in _AT_IMPORT)).hexdigest()


def _stamps() -> dict[Path, tuple[int, ...]]:
    try:
        paths = (path for layer in _LAYERS for path in (_CORE / layer).rglob("*.py"))
        found = {path: path.stat() for path in sorted(paths, key=Path.as_posix)}
    except OSError:
        return {}
    return {path: (s.st_mtime_ns, s.st_ctime_ns, s.st_size) for path, s in found.items()}


# Taken before any layer is imported, since a notebook can outlive an upgrade.
_AT_IMPORT = _stamps()
