"""What an annotation describes, judging by its key. docs/methods.md lists the same keys."""

import enum
import functools
import re

SUPPORT_KEYS = ("posterior", "prob", "support", "sprta", "bootstrap", "B", "label")
"""Where support is looked for, in this order, in a tree whose labels have none."""
AGE_INTERVAL = re.compile(r"(?:(?:CA)?height|age)_[\d.]+%?_?HPD|[\d.]+%(?:HPD)?|CI_height")
"""As BEAST, treeio, RevBayes and MrBayes; MCMCtree; and LSD2 name it."""
DATE_INTERVAL = re.compile(r"(?:num_)?date_(?:CI|confidence|[\d.]+%?_?HPD)|CI_date")
"""As Auspice and TreeTime; and LSD2 name it."""

_AGE = re.compile(
    rf"(?:CA)?height|age|(?:num_)?date|{AGE_INTERVAL.pattern}|{DATE_INTERVAL.pattern}"
)
_STATISTIC = re.compile(r"(?:_(?:mean|median|range|stddev|[\d.]+%?_?HPD))$")


class Kind(enum.Enum):
    NODE = enum.auto()
    """Of a node and its clade, like an age or a state. A key that is not known counts as this."""
    SUPPORT = enum.auto()
    MUTATIONS = enum.auto()
    STATES = enum.auto()
    """The states along a branch, each with the time spent in it."""
    TAG = enum.auto()
    """The set of branches that it belongs to in a test of HyPhy's."""
    RATE = enum.auto()
    LENGTH = enum.auto()


_PATTERNS = {
    Kind.SUPPORT: (
        r"posterior|prob(\(percent\)|\+-sd)?|support|boot(strap)?|bs|b|label|ufboot|(sh[-_]?)?alrt"
        r"|abayes|sprta|fbp|tbe|(local)?pp|(pp|q|f)[123]|en|qc|([a-z]+-)?ica?|polytomy_p|branch"
        r"|[gs](n|(cf|df[12p])(_n)?)|unresolved_n"
    ),
    Kind.MUTATIONS: r"(\w+_)?mut(s|ations?)(inf|_string)?",
    Kind.STATES: r"simmap",
    Kind.TAG: r"tag",
    Kind.RATE: r"(.*[._])?rates?|\w*brlens",
    Kind.LENGTH: r"(cu|su|coalescent_|branch_|mutation_)?length",
}


@functools.lru_cache(4096)
def kind_of(key: str) -> Kind:
    quantity = _STATISTIC.sub("", key.strip())
    for kind, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, quantity, re.IGNORECASE):
            return kind
    return Kind.NODE


@functools.lru_cache(4096)
def is_age(key: str) -> bool:
    return bool(_AGE.fullmatch(_STATISTIC.sub("", key.strip())))
