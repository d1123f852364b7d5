"""Which key an unknown one may stand for. Like spelling is not enough: a user who takes
``dollar_neutral`` for ``sector_neutral``, or ``max_weight`` for ``min_weight``, gets another study.
"""

import re
from collections.abc import Mapping
from difflib import SequenceMatcher

# What other libraries and everyday speech call our keys.
_OTHER_NAMES = {
    "neutral_to": "(sector|industry|beta|factor|size|country|group)_neutral|neutrali[sz]e",
    "dollar_neutral": "(cash|money)_neutral|zero_(net|cost|investment)|self_financing",
    "long_only": "no_short(s|ing|_sales)?",
    "max_weight": "max_position(_size)?|(position|weight)_(limit|cap)",
    "max_leverage": "(max_)?gross(_exposure|_leverage)?|leverage_limit",
    "max_turnover": "turnover_(limit|cap)",
    "target_volatility": "vol(atility)?_target",
    "rebalance_months": "rebalanc(e|ing)_(every|freq|frequency|period)",
    "k": "top_?[kn]|n_(assets|stocks)",
    "trade_bps": "(transaction|trading)_costs?(_bps)?|(cost|fee)s?_bps|commission|fees?",
    "first_test": "(test_)?start(_date|_month)?",
    "last_test": "(test_)?end(_date|_month)?",
    "refit_every_months": "retrain(_every)?(_months)?",
    "window_months": "lookback(_months)?",
    "learning_rate": "lr|eta",
    "hidden": "layers|hidden_layers?(_sizes)?",
    "l2": "weight_decay|penalty|regulari[sz]ation",
    "rounds": "n_estimators|n_trees|num_boost_round",
    "seed": "random_state",
    "path": "file(name)?",
    "parameters": "params|kwargs",
}
_COUNTS = {"n", "num", "number", "of"}
_OPPOSED = {"min", "max", "no", "not", "non", "first", "last", "long", "short"}


def suggest_key(key: str, known: Mapping[str, str], other_names_only: bool = False) -> str:
    """A sentence, with a leading space, or nothing. ``known`` says how to write each key."""
    words = _words(key)
    for name, pattern in _OTHER_NAMES.items():
        if name in known and re.fullmatch(pattern, "_".join(words)):
            return f" Did you mean {known[name]}?"
    words = [word for word in words if word not in _COUNTS] or words
    near = [] if other_names_only else [name for name in known if _is_near(words, _words(name))]
    if not near:
        return ""
    likeness = {name: _likeness("".join(words), "".join(_words(name))) for name in near}
    return f" Did you mean {known[max(near, key=likeness.__getitem__)]}?"


def _words(key: str) -> list[str]:
    return re.findall("[a-z0-9]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", key).lower())


def _is_near(given: list[str], known: list[str]) -> bool:
    """Each of the given words is one of the key's, perhaps misspelt or cut short."""
    if "".join(given) == "".join(known):
        return True
    return bool(given) and all(any(_is_same(one, other) for other in known) for one in given)


def _is_same(given: str, known: str) -> bool:
    if given in _OPPOSED and known in _OPPOSED:
        return given == known
    is_cut = min(len(given), len(known)) > 2 and (
        known.startswith(given) or given.startswith(known)
    )
    is_shuffled = sorted(given) == sorted(known)
    return is_cut or is_shuffled or _likeness(given, known) >= 0.75


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()
