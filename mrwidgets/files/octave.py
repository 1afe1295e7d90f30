"""Octave's text format."""

import re
from typing import Any

import numpy as np

from ..errors import ModelError
from ..limits import require_size
from ..linalg.arrays import Array
from . import coordinates
from .text import plain_typography, to_number
from .variables import Instance, Variables, is_relevant

_KEYWORD = re.compile(r"\s*[#%]\s*(\w+):\s*(.*?)\s*")


def is_octave(text: str) -> bool:
    return bool(re.search(r"^\s*[#%]\s*name:.*\n\s*[#%]\s*type:", text[:4000], re.MULTILINE))


def parse(text: str) -> Variables:
    reader = _Reader(text.split("\n"))
    variables = {}
    while reader.find_variable():
        name, value = reader.variable()
        if name in variables:
            raise ModelError(f"The variable {name} appears twice.")
        variables[name] = value
    return variables


class _Reader:
    def __init__(self, lines: list[str]) -> None:
        self._lines, self._next = lines, 0

    def _peek(self) -> tuple[str, str] | None:
        """The keyword and value of the next line that is not blank, if it has them."""
        while self._next < len(self._lines) and not self._lines[self._next].strip():
            self._next += 1
        match = _KEYWORD.fullmatch(self._lines[self._next]) if self._next < len(self._lines) else None
        return (match[1], match[2]) if match else None

    def _take(self, keyword: str) -> str | None:
        found = self._peek()
        if found is None or found[0] != keyword:
            return None
        self._next += 1
        return found[1]

    def _count(self, keyword: str) -> int:
        value = self._take(keyword)
        if value is None or not value.isdigit():
            raise ModelError(f"Line {self._next + 1} should give '# {keyword}:'. Is the file cut off?")
        return int(value)

    def _words(self) -> list[str]:
        """The data up to the next variable."""
        words: list[str] = []
        while (self._peek() or ("",))[0] != "name" and self._next < len(self._lines):
            line = self._lines[self._next]
            if line.lstrip()[0] not in "#%":
                words += plain_typography(line).split()
            self._next += 1
        return words

    def find_variable(self) -> bool:
        self._words()
        return self._next < len(self._lines)

    def _shape(self) -> tuple[int, ...]:
        if self._take("ndims") is None:
            return self._count("rows"), self._count("columns")
        self._next += 1
        return tuple(map(int, self._lines[self._next - 1].split()))

    def _children(self, count: int) -> list[tuple[str, Any]]:
        children = []
        for _ in range(count):
            if not self.find_variable():
                raise ModelError("It is cut off inside a struct or a cell array.")
            children.append(self.variable())
        return children

    def variable(self) -> tuple[str, Any]:
        name, kind = self._take("name") or "", self._take("type")
        if kind is None:
            raise ModelError(f"It is cut off at the variable {name}.")
        kind = kind.removeprefix("global ")
        if kind.endswith("string"):
            return name, self._strings()
        if kind == "cell":
            shape = self._shape()
            items = [item for _, item in self._children(int(np.prod(shape)))]
            return name, np.fromiter(items, dtype=object, count=len(items)).reshape(shape, order="F")
        if kind in ("scalar struct", "struct", "class"):
            return name, self._record(kind)
        if kind.endswith(("scalar", "matrix")) or kind == "bool":
            return name, self._numeric(name, kind)
        self._skip(name, kind)
        return name, ""

    def _skip(self, name: str, kind: str) -> None:
        if is_relevant(name):
            raise ModelError(f"{name} is saved as an Octave {kind}, which cannot be read. Save it as a plain matrix.")
        # A function handle lists the variables that it captured, and these are not the file's own.
        while self._next < len(self._lines) and (self._peek() or ("",))[0] not in ("name", "length"):
            self._next += 1
        self._children(int(self._take("length") or 0))

    def _strings(self) -> Any:
        rows = []
        for _ in range(int(self._take("elements") or 0)):
            length = self._count("length")
            parts: list[str] = []
            while self._next < len(self._lines) and (not parts or len("\n".join(parts).encode()) < length):
                parts.append(self._lines[self._next])
                self._next += 1
            rows.append("\n".join(parts))
        return rows[0] if len(rows) == 1 else np.array(rows, dtype=str)

    def _record(self, kind: str) -> Any:
        class_name = self._take("classname")
        if (self._peek() or ("",))[0] == "ndims":
            self._shape()
        fields = dict(self._children(self._count("length")))
        if kind == "scalar struct":
            return fields
        # Here each field is a cell array, with one entry for each element of the struct array.
        records = [
            dict(zip(fields, values, strict=True))
            for values in zip(*(cell.flat for cell in fields.values()), strict=True)
        ]
        if len(records) == 1:
            return Instance(class_name, records[0]) if class_name else records[0]
        return np.fromiter(records, dtype=object, count=len(records))

    def _numeric(self, name: str, kind: str) -> Any:
        entries = self._count("nnz") if "sparse" in kind else None
        by_columns = (self._peek() or ("",))[0] == "ndims"
        shape = self._shape() if kind.endswith("matrix") else (1, 1)
        if "permutation" in kind:
            return self._skip(name, kind)
        require_size(name, shape, sparse=entries is not None)
        expected = 3 * entries if entries is not None else min(shape) if "diagonal" in kind else int(np.prod(shape))
        values = _numbers(name, self._words(), expected)
        if entries is not None:
            row, column, data = values.reshape(-1, 3).T
            indices = {"row": row.real.astype(int) - 1, "col": column.real.astype(int) - 1}
            return coordinates.from_parts(name, {"shape": shape, "data": data, **indices})
        if "diagonal" in kind:
            matrix = np.zeros(shape, dtype=values.dtype)
            np.fill_diagonal(matrix, values)
            return matrix
        return values.reshape(shape, order="F" if by_columns else "C")


def _numbers(name: str, words: list[str], expected: int) -> Array:
    if len(words) != expected:
        raise ModelError(f"{name} should have {expected} values but has {len(words)}. Is the file cut off?")
    values = []
    for word in words:
        parts = [
            to_number("nan" if part == "NA" else part) for part in (word[1:-1].split(",") if word[0] == "(" else [word])
        ]
        if None in parts:
            raise ModelError(f"{name} holds {word[:30]!r}, which is not a number.")
        values.append(complex(*parts) if len(parts) == 2 else parts[0])  # type: ignore[arg-type]
    return np.array(values)
