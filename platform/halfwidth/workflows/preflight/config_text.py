"""The commented YAML that ``halfwidth init`` writes."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

_LAYOUTS = {
    "panel": "a row has a return, and characteristics known at the end of its month",
    "jkp": "ret_exc_lead1m is the next month's excess return",
    "crsp": "a row has its own month's return; a column is a feature only if listed in features",
    "gkx": "a row's characteristics were known a month before its date",
    "osap": "predictors known at the end of yyyymm",
    "prices": "adjusted prices, reduced to monthly returns",
    "french": "a column of monthly returns for each portfolio",
}
_COMMENTS = {
    "data.path": "paths start from this file's folder",
    "data.returns_from": "the returns, joined by id and month",
    "data.return_timing": "whether a row's return is its own month's or the next one's",
    "data.derive": "add momentum, volatility, beta and so on, from past returns",
    "data.factors": "for the alphas and the risk-free rate",
    "data.recessions": "shaded in the report",
    "schedule.first_test": "the test runs from here to the data's last month",
    "schedule.validation_months": "before each refit's test; all earlier months train",
    "model.kind": "or ridge, boosted_trees or fourier, which are quicker",
    "intervals.method": "the larger of the closed-form and bootstrap errors",
    "intervals.window_months": "the months behind the standard errors",
    "covariance.window_months": "an optimiser holds only assets with this much history",
    "costs.trade_bps": "for each unit traded; at 0 the results are before costs",
    "evaluation.benchmark": "the strategy that the others are tested against",
    "universes.large": "a covariance of all the assets would be slow",
}
_SUGGESTIONS = {
    "max_return": "5.0  # a return above +500% in a month is a bad tick, and counts as missing",
    "skip_first_months": "24  # drop each asset's first months, as the paper does",
    "keep": "[industry]  # raw columns, text too, for universes, costs and strategies",
    "impute": "conditional_mean  # in place of the median rank",
}


class _Dumper(yaml.SafeDumper):
    """Quotes all text that is not a plain word, since the config is read by other rules."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        is_plain = text.isprintable() and text.lower() not in ("null", "true", "false")
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if is_plain else '"')


_Dumper.add_representer(str, _Dumper.represent_text)


def config_text(config: Mapping[str, Any], folder: Path, remarks: Mapping[str, str]) -> str:
    """``remarks`` are comments on this config's own keys, by their dotted names."""
    comments = _COMMENTS | {"data.layout": _LAYOUTS[config["data"]["layout"].lower()], **remarks}
    lines = ["# Written by `halfwidth init`. `halfwidth check` tries it; `halfwidth run` runs it."]
    for section, content in _relative(config, folder).items():
        if isinstance(content, dict):
            lines += ["", f"{section}:"]
            for key, value in content.items():
                lines += _entry(key, value, comments.get(f"{section}.{key}"))
        elif isinstance(content, list):
            lines += ["", f"{section}:", *(f"  - {_flow(entry)}" for entry in content)]
        else:
            lines.append(f"{section}: {_flow(content)}")
        if section == "data":
            lines += [
                f"  # {key}: {hint}" for key, hint in _SUGGESTIONS.items() if key not in content
            ]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any, comment: str | None) -> list[str]:
    remark = "  # " + "".join(filter(str.isprintable, comment)) if comment else ""
    line = f"  {_flow(key)}: {_flow(value)}"
    if isinstance(value, list) and len(line) > 100:
        return [f"  {_flow(key)}:{remark}", *(f"    - {_flow(item)}" for item in value)]
    return [line + remark]


def _flow(value: Any) -> str:
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": sys.maxsize}
    listed: str = yaml.dump([value], Dumper=_Dumper, default_flow_style=True, **options)
    return listed.strip()[1:-1]


def _relative(value: Any, folder: Path) -> Any:
    """Paths near the config move with it; the others stay absolute."""
    if isinstance(value, Mapping):
        return {key: _relative(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_relative(item, folder) for item in value]
    if not isinstance(value, Path):
        return value
    if value.is_relative_to(folder.parent) and folder.parent != Path(folder.anchor):
        relative = Path(os.path.relpath(value, folder)).as_posix()
        return f"./{relative}" if relative.startswith("~") else relative
    return value.as_posix()
