"""Names such as frame_%04d.png, which stand for a numbered sequence of files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

_PATTERN = re.compile(r"([^%]*)%(?:0([1-9]))?d([^%]*)")  # no more of printf, so that my%20dog.png is a plain name


@dataclass(frozen=True)
class Numbered:
    pattern: Path
    prefix: str
    digits: int  # at least; 0 for a bare %d
    suffix: str

    @classmethod
    def of(cls, path: Path) -> Self | None:
        """A file that really has the name wins."""
        match = _PATTERN.fullmatch(path.name)
        return cls(path, match[1], int(match[2] or 0), match[3]) if match and not path.exists() else None

    def path(self, number: int) -> Path:
        return self.pattern.with_name(self.prefix + str(number).zfill(self.digits) + self.suffix)

    def numbers(self) -> list[int]:
        """Of the files that exist, in order."""
        names = {path.name for path in self.pattern.parent.iterdir()} if self.pattern.parent.is_dir() else set()
        middles = (name.removeprefix(self.prefix).removesuffix(self.suffix) for name in names)
        found = {int(middle) for middle in middles if middle.isascii() and middle.isdecimal()}
        return sorted(number for number in found if self.path(number).name in names)
