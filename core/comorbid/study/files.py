"""Read a study's files, and remember a hash of each."""

import codecs
import tomllib
from hashlib import sha256
from pathlib import Path

from comorbid.model.parameters import Table
from comorbid.model.settings import LocatedError, Setting
from comorbid.study.tables import parse_table

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Reader:
    def __init__(self, home: Path) -> None:
        self._home = home
        self.hashes: dict[str, str] = {}
        self.warnings: list[str] = []

    def copy(self) -> "Reader":
        """One that has read the same, and keeps to itself what it reads next."""
        other = Reader(self._home)
        other.hashes, other.warnings = dict(self.hashes), list(self.warnings)
        return other

    def toml(self, path: Path) -> Setting:
        try:
            return Setting(tomllib.loads(self._text(path)), path, self)
        except tomllib.TOMLDecodeError as error:
            raise LocatedError(f"{self._name(path)}: {error}. Correct the TOML there.") from None

    def table(self, path: Path, unit: str, column: str | None, life_table: bool) -> Table:
        return parse_table(
            self._text(path), self._name(path), unit, column, life_table, self.warnings
        )

    def content(self, path: Path) -> tuple[str, bytes | str]:
        """The file's name in messages; and its bytes if it is Parquet, or else its text."""
        raw = self._bytes(path)
        return self._name(path), raw if raw.startswith(b"PAR1") else self._text(path)

    def _bytes(self, path: Path) -> bytes:
        try:
            raw = path.read_bytes()
        except OSError as error:
            raise LocatedError(f"{self._name(path)}: {error.strerror}. Check the path.") from None
        self.hashes[self._name(path)] = sha256(raw).hexdigest()
        return raw

    def _text(self, path: Path) -> str:
        name, raw = self._name(path), self._bytes(path)
        if raw.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
            raise LocatedError(f"{name}: this is not a text file. Save it as CSV in UTF-8.")
        encoding = next((e for mark, e in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
        remedy = "is not UTF-8 text. Save the file as UTF-8."
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise LocatedError(f"{name}: line {line} {remedy}") from None
        if "\0" in text:
            raise LocatedError(f"{name}: this {remedy}")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def _name(self, path: Path) -> str:
        """A path that means the same on another machine, where there is one."""
        path = root = path.resolve()
        if path.is_relative_to(self._home):
            return path.relative_to(self._home).as_posix()
        for parent in path.parents:
            if (parent / "__init__.py").is_file():
                root = parent
        return str(path) if root == path else path.relative_to(root.parent).as_posix()
