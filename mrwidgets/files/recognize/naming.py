"""What a variable's name says of its part in a model."""

import re
from collections.abc import Iterable

from ..source import Wanted
from ..variables import VERSION_KEY

MATRICES = ("num", "den", "cp", "cv", "a", "b", "c", "d", "e", "m", "k")
SAMPLE_TIMES = ("ts", "dt", "tsam")
OTHER_SAMPLE_TIMES = re.compile(r"t_?samp(le|ling)?|sampl(e|ing)[_ ]?(time|period|interval)|t_s|time_?step|delta_?t")
TIME_AXES = re.compile(r"t{1,2}|(sim_?)?time(s|_?vec(tor)?)?|t_?(span|out|vec|sim|end|f|final|max|stop|eval|grid)")
_LABELS = {
    "name",
    "inputname",
    "outputname",
    "statename",
    "inputs",
    "outputs",
    "states",
    "format",
    "version",
    "timeunit",
    "variable",
    "samplinggrid",
    VERSION_KEY,
}

MODEL_CLASSES = re.compile(r"(id|gen|u)?(ss|tf|zpk|frd)|sparss|mechss|pid(std)?2?|id(poly|proc|grey)|l[tp]vss")

Affix = tuple[str, str]


def is_plain(name: str) -> bool:
    """Whether a variable of this name is part of a model wherever it stands."""
    key = name.lower()
    return (
        key in (*MATRICES, *SAMPLE_TIMES, *_LABELS) or key.endswith("delay") or bool(OTHER_SAMPLE_TIMES.fullmatch(key))
    )


def affixed_sets(names: Iterable[str]) -> list[tuple[Affix, dict[str, str]]]:
    """Such as Ad, Bd and Cd, or sys_A and sys_B: the common (prefix, suffix), and the variable in each role."""
    groups: dict[tuple[Affix, bool], dict[str, str]] = {}
    for name in names:
        for role in (*MATRICES, *SAMPLE_TIMES):
            k = len(role)
            for affix, part in ((("", name[k:]), name[:k]), ((name[:-k], ""), name[-k:])):
                if part.lower() == role and any(affix):
                    for upper in (True, False) if role in SAMPLE_TIMES else (part[0].isupper(),):
                        groups.setdefault((affix, upper), {})[role] = name
    pairs = ({"a", "b"}, {"m", "k"}, {"num", "den"})
    return [(affix, roles) for (affix, _), roles in groups.items() if any(roles.keys() >= pair for pair in pairs)]


def likely_role(name: str) -> tuple[str, bool] | None:
    """For a name such as D_plant or mass: "d" or "e", and whether the name leaves little doubt."""
    for role, letters, words in (("d", "D", "feed_?(through|thru|forward)|direct"), ("e", "EM", "mass|descriptor")):
        if re.search(
            rf"(?i:{words})|^[{letters}]_?(?i:mat|sys|plant)|(?i:mat|matrix|sys|plant)[_ ]?[{letters}]$", name
        ):
            return role, True
        if re.fullmatch(rf"[{letters}]([_ ].*|\d|[a-z])|.*[_ a-z][{letters}]", name):
            return role, False
    return None


def structural_role(name: str) -> str | None:
    """The letter M or K, for the names that finite-element programs give a mass and a stiffness."""
    for role, word in (("M", r"mass|\.mas$"), ("K", r"stif|\.sti$")):
        if re.search(
            rf"(?i:{word})|^(?i:{role}((gg|aa|hh|xx|jj|ff|dd)x?|mat\w*|_\w+)?|bcsst{role}\d+|\w+_{role})$", name
        ):
            return role
    return None


def model_names(names: Iterable[str]) -> set[str]:
    """The variables that can be part of a model."""
    names = list(names)
    if VERSION_KEY in names:
        return set(names)
    return {
        *filter(is_plain, names),
        *{"ABCD", "nx", "xuyName", "F", "G", "J"} & set(names),
        *filter(structural_role, names),
        *(name for _, roles in affixed_sets(names) for name in roles.values()),
    }


EVERYTHING = Wanted(set, set, MODEL_CLASSES)
MODELS = Wanted(model_names, lambda names: set(filter(likely_role, names)), MODEL_CLASSES)
