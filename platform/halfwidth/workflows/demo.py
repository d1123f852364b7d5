"""The demo's inputs, written out so that users can copy and change them."""

import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from halfwidth.config.loading.load import load_config
from halfwidth.core.atomic import write_atomically
from halfwidth.data.demo import write_demo_data
from halfwidth.runs.folder import stored_manifest
from halfwidth.runs.manifest import config_hash

_HEADER = """\
# `halfwidth demo` writes this file anew each time: copy it, in this folder, before you edit it.
name: demo

"""
# Trees would add several seconds, and a first run should not depend on OpenMP.
_MODELS = """
models:  # a strategy takes the first, unless it says `model: linear`
  net: {kind: mlp}
  linear: {kind: ridge, error: analytic}
  # trees: {kind: boosted_trees}
  # both: {kind: average, of: [net, trees]}
"""
_STUDY = """
schedule:
  first_test: 1983-01

evaluation:
  benchmark: EW

strategies:
  - {name: MVE, use: mve, scale: held_out}
  - {name: GMVP, use: gmvp, scale: held_out}
  - {name: EW, use: ew}
  - {name: UA 25, use: ua_mv, confidence: 0.25, scale: held_out}
  - {name: UA 50, use: ua_mv, confidence: 0.50, scale: held_out}
  - {name: UA 75, use: ua_mv, confidence: 0.75, scale: held_out}
  - {name: FCI-FDR, use: fci_fdr, k: 5}
  - {name: Naive-FDR, use: naive_fdr, k: 5}
  - {name: Highest-K, use: highest_k, k: 5}
"""


def write_demo(folder: Path, overrides: Sequence[str] = ()) -> Path:
    """Write the data and the config, and return the config's path.

    An override of ``model`` or ``forecasts`` gets a config with that one source of forecasts.
    """
    is_single = any(re.match(r"\s*(model|forecasts)\s*[.=]", each) for each in overrides)
    data = yaml.safe_dump({"data": write_demo_data(folder)}, sort_keys=False, allow_unicode=True)
    path = folder / "demo.yaml"
    with write_atomically(path) as temporary:
        temporary.write_text(_HEADER + data + ("" if is_single else _MODELS) + _STUDY, "utf-8")
    return path


def holds_earlier_demo(out: Path, config: Path, overrides: Sequence[str]) -> bool:
    """Whether the same command wrote ``out`` when the demo had one model, and at first no scale."""
    keys = load_config(config, overrides).model_dump(mode="json", exclude_unset=True)
    keys.pop("models", None)
    unscaled = [{k: v for k, v in each.items() if k != "scale"} for each in keys["strategies"]]
    earlier = (load_config(each) for each in (keys, keys | {"strategies": unscaled}))
    return stored_manifest(out).get("config_hash") in {config_hash(each) for each in earlier}
