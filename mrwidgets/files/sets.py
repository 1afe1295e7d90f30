"""Models kept as one file for each matrix: A.csv and B.csv, or rail.A and rail.B."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import ModelError
from ..limits import MAX_FILE_BYTES
from ..lti.model import Model
from . import delimited, formats, jsonfile, market, matlab, npz, structures, tables, workbook
from .candidates import find_models
from .remarks import Remark, collecting, remark
from .tables import NoMatrixError, Reading
from .text import read_text
from .variables import Candidate, Request, Unread, Variables, readable

_PART = r"(?P<part>[ABCDEMK]|C[pv]|Ts|dt|num|den)"
_ENDING = r"(?:\.\w{2,4})?(?:\.gz)?"
_PATTERNS = [
    re.compile(rf"(?:(?P<stem>.*?)[._\- ]+)?{_PART}{_ENDING}", re.IGNORECASE | re.DOTALL),
    re.compile(rf"(?P<stem>.*?[^A-Z._\- ]){_PART}{_ENDING}", re.DOTALL),
    re.compile(rf"{_PART}[_\- ]+(?P<stem>[^.]+){_ENDING}", re.IGNORECASE),
    re.compile(rf"{_PART}(?P<stem>[a-z0-9][^.]*){_ENDING}"),
]
_NEVER_MATRICES = re.compile(
    r".*\.(png|jpe?g|gif|svg|eps|pdf|fig|py|pyc|md|docx?|pptx?|html?|slx|mlx|asv|bak|zip|tex|s\d+p)", re.IGNORECASE
)
_NEEDED = (set("ABC"), set("MKB"), {"Num", "Den"})
_SQUARE = ("A", "E", "M", "K", "Ts", "Dt")
_OPTIONAL = ("D", "E", "M", "Ts", "Dt")


def identities(path: Path) -> list[tuple[str, str]]:
    """Each stem and matrix that a file's name can stand for, likeliest first: A_d.csv is A of "d", or D of "A"."""
    if path.name.startswith((".", "~$")) or _NEVER_MATRICES.fullmatch(path.name):
        return []
    matches = filter(None, (pattern.fullmatch(path.name) for pattern in _PATTERNS))
    return list(dict.fromkeys((match["stem"] or "", match["part"].capitalize()) for match in matches))


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _ending(path: Path) -> str:
    suffix = Path(path.name.removesuffix(".gz")).suffix.lower()
    return "" if re.fullmatch(rf"\.{_PART}", suffix, re.IGNORECASE) else suffix


def _is_script(path: Path) -> bool:
    return path.suffix in (".m", ".c") and not re.match(rb"\s*(%%Matrix|([%#].*\s*)*[-+.\d])", formats.head_of(path))


class FileSet(NamedTuple):
    """The files that hold each matrix of one model. `strays` look as if they might belong to it."""

    stem: str
    members: dict[str, list[Path]]
    strays: tuple[Path, ...] = ()
    asked: Path | None = None

    @property
    def is_whole(self) -> bool:
        return any(self.members.keys() >= needed for needed in _NEEDED)

    @property
    def paths(self) -> set[Path]:
        return {path for paths in self.members.values() for path in paths}

    def _file_of(self, part: str) -> Path:
        """Of several, the one of the kind that was asked for, or that the other matrices are."""
        counts = Counter(map(_ending, self.paths))

        def merit(path: Path) -> tuple[bool, bool, int, bool]:
            like_asked = self.asked is not None and _ending(path) == _ending(self.asked)
            return (
                path == self.asked,
                like_asked,
                counts[_ending(path)],
                _ending(path) not in (".xlsx", ".xls", ".ods", ".mat"),
            )

        best, *others = sorted(self.members[part], key=merit, reverse=True)
        if others and merit(others[0]) == merit(best):
            raise ModelError(f"{best.name} and {others[0].name} both hold {part}. Give the one that you mean.")
        for other in others:
            remark(f"{best.name} was read, and {other.name} was not.")
        return best

    def read(self) -> Variables:
        paths = {part: self._file_of(part) for part in self.members}
        variables: dict[str, Any] = {}
        options: dict[str, list[Reading]] = {}
        texts = {}
        for part, path in paths.items():
            try:
                content = _content(path)
            except ModelError as error:
                empty = isinstance(error, NoMatrixError) and part in _OPTIONAL
                if empty:
                    remark(f"{path.name} was left out. {error}")
                variables[part] = Unread((0, 0) if empty else (), f"{path.name}: {error}")
                if part in ("Ts", "Dt") and not empty:
                    readable(variables[part])
                continue
            if isinstance(content, dict):
                texts[path.name] = content
            else:
                options[path.name] = content
        square = {path.name for part, path in paths.items() if part in _SQUARE}
        options |= delimited.settle_marks(texts, square & texts.keys())
        chosen = tables.resolve(
            {part.lower(): (path.name, options[path.name]) for part, path in paths.items() if path.name in options}
        )
        for path in self.strays:
            remark(f"{path.name} was left out, since it is not named like the other files. If it belongs, rename it.")
        if isinstance(variables.get("M"), Unread) and "A" in paths and variables["M"].shape != (0, 0):
            remark(f"M was left out. {variables['M'].reason}")
        return {_spelled(part): chosen.get(part.lower(), variables.get(part)) for part in paths}


def _spelled(part: str) -> str:
    return part.lower() if part in ("Dt", "Num", "Den") else part


def _content(path: Path) -> list[Reading] | dict[str, delimited.Table]:
    """The readings of a file of one matrix; for delimited text, under each decimal mark."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ModelError(f"It is too large: the limit is {MAX_FILE_BYTES // 2**30} GiB.")
    head = formats.head_of(path)
    if npz.is_single_array(head):
        return [Reading(npz.read_single(path))]
    if workbook.is_workbook(path):
        found = list(workbook.sheets(path, set).values())
        if len(found) != 1:
            raise ModelError(f"It has {len(found)} sheets, and should have one.")
        return list(readable(found[0]))
    if matlab.is_matlab(head):
        matrices = list((formats.read_workspace(path, set) or {}).values())
        if len(matrices) != 1:
            raise ModelError(f"It has {len(matrices)} variables, and should have one.")
        return [Reading(readable(matrices[0]))]
    text = read_text(path)
    if market.is_market(text):
        return [Reading(market.parse(text))]
    for exported in (structures.harwell_boeing(text), structures.abaqus(path, text)):
        if exported is not None:
            return [Reading(exported)]
    if re.match(r"\s*\[", text) and _ending(path) == ".json":
        return [Reading(jsonfile.parse_matrix(text))]
    formats.refuse_script(text)
    return delimited.parse(text)


def _all_sets(folder: Path) -> list[FileSet]:
    groups: dict[str, dict[str, list[Path]]] = {}
    named = {path: found for path in sorted(folder.iterdir()) if (found := identities(path)) and path.is_file()}
    named = {path: found for path, found in named.items() if not _is_script(path)}
    for path, found in named.items():
        for stem, part in found:
            groups.setdefault(stem, {}).setdefault(part, []).append(path)
    whole = [each for each in map(FileSet, groups, groups.values()) if each.is_whole]
    taken = {path for each in whole for path in each.paths}
    rest: dict[str, dict[str, list[Path]]] = {}
    for path in (path for path in named if path not in taken):
        stem, part = named[path][0]
        owners = [each for each in whole if each.stem.casefold() == stem.casefold() and part not in each.members]
        (owners[0].members if len(owners) == 1 else rest.setdefault(stem, {})).setdefault(part, []).append(path)
    partial_sets = list(map(FileSet, rest, rest.values()))
    spare = [path for each in partial_sets if len(each.members) < 3 for path in sorted(each.paths)]
    return [each._replace(strays=tuple(_strays(each, spare, named, len(whole) == 1))) for each in whole] + partial_sets


def _strays(found: FileSet, spare: list[Path], named: dict[Path, list[tuple[str, str]]], alone: bool) -> Iterator[Path]:
    for path in spare:
        # "Data.csv" is not the D of a set called "ata".
        plausible = [
            (stem, part)
            for stem, part in named[path]
            if not re.match(rf"{part}[a-z]{{2}}", path.name) or stem.startswith("mat")
        ]
        copy = re.fullmatch(r"(.*?)(?: ?\(\d+\)| - Copy| copy)(\.\w+)?", path.name)
        for stem, part in plausible:
            related = found.stem.casefold() in stem.casefold() or not stem
            if (part in _OPTIONAL and part not in found.members and (alone or related)) or (copy and related):
                yield path
                break


def _fullest(found: list[FileSet]) -> list[FileSet]:
    return [each for each in found if each.is_whole] or [each for each in found if len(each.members) >= 3] or found


def in_folder(folder: Path) -> list[FileSet]:
    return _fullest(_all_sets(folder))


def with_stem(folder: Path, stem: str) -> list[FileSet]:
    found = _all_sets(folder) if folder.is_dir() else []
    return _fullest([each for each in found if each.stem in (stem, stem.rstrip("._- "))])


def with_member(path: Path) -> FileSet | None:
    found = [each for each in _all_sets(path.parent) if path in each.paths and len(each.members) > 1]
    return found[0]._replace(asked=path) if found else None


def candidates(found: list[FileSet]) -> list[Candidate]:
    return [candidate for each in found for candidate in _candidates(each, alone=len(found) == 1)]


def _candidates(found: FileSet, alone: bool) -> Iterator[Candidate]:
    name = found.stem or min(found.paths).resolve().parent.name

    def build(candidate: Candidate, remarks: list[Remark], request: Request) -> Model:
        for each in remarks:
            remark(*each)
        return candidate.build(request)

    try:
        with collecting() as remarks:
            models = find_models(found.read(), name)
    except ModelError as error:
        if alone:
            raise
        # One faulty set does not block the others in its folder.
        yield Candidate(name, "faulty", partial(lambda reason, request: readable(reason), Unread((), str(error))))
        return
    best = min(models, key=lambda each: each.rank)
    yield best._replace(name=name, build=partial(build, best, remarks), rank=0)


def read_alone(path: Path) -> Any:
    """The matrix in one file. If it is one of a set, the other files help to read it."""
    found = with_member(path)
    if found is not None and found.is_whole:
        part = next(part for part, paths in found.members.items() if path in paths)
        try:
            with collecting() as remarks:
                matrix = readable(found.read()[_spelled(part)])
        except ModelError:
            pass
        else:
            for each in (each for each in remarks if each.text.startswith(f"{path.name}:")):
                remark(*each)
            return matrix
    content = _content(path)
    options = (
        delimited.settle_marks({path.name: content}, set(), alone=True)[path.name]
        if isinstance(content, dict)
        else content
    )
    return tables.choose(path.name, options, lambda shape: True, None).matrix


def read_folder(folder: Path, wanted: Callable[[str], Any] = bool) -> Variables:
    """The matrices of the folder's one set under their letters, and any others under their files' stems."""
    whole = [each for each in _all_sets(folder) if each.is_whole]
    variables = dict(whole[0]._replace(strays=()).read()) if len(whole) == 1 else {}
    for path in sorted(set(folder.iterdir()) - (whole[0].paths if len(whole) == 1 else set())):
        if (
            path.is_file()
            and wanted(stem_of(path))
            and not path.name.startswith(".")
            and not _NEVER_MATRICES.fullmatch(path.name)
        ):
            name = path.name if stem_of(path) in variables or not _ending(path) else stem_of(path)
            try:
                variables[name] = read_alone(path)
            except ModelError as error:
                variables[name] = Unread((), "" if isinstance(error, NoMatrixError) or _is_script(path) else str(error))
    return variables
