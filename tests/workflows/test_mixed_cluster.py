"""A real Ray whose workers have another BLAS architecture and another cvxpy than the driver."""

import json
import platform
from contextlib import closing

import pytest

from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.loading.load import load_config
from halfwidth.runtime.cluster import Cluster
from halfwidth.runtime.local import LocalRay
from halfwidth.runtime.session import Session
from halfwidth.workflows.backtest import run_backtest
from halfwidth.workflows.coverage.runner import run_coverage
from halfwidth.workflows.next_month import run_next_month
from halfwidth.workflows.sweep.grid import parse_grid
from halfwidth.workflows.sweep.runner import run_sweep
from support.studies import write_study

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 processor")
QUICK = {"model": {"kind": "fourier"}, "intervals": {"method": "analytic", "fourier_order": 1}}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    info = tmp_path_factory.mktemp("site") / "cvxpy-0.1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: cvxpy\nVersion: 0.1\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_CORETYPE", "Nehalem")
        patch.syspath_prepend(info.parent)
        local = LocalRay(1)
    try:
        with closing(Session(local, None)), Cluster(workers=1, quiet=True) as joined:
            yield joined
    finally:
        local.stop()


@pytest.mark.parametrize("workflow", ["backtest", "next month", "sweep", "coverage"])
def test_every_workflow_says_so(cluster, tmp_path, workflow):
    path = write_study(tmp_path, strategies=[{"name": "EW", "use": "ew"}], **QUICK)
    out = tmp_path / "runs" / "run"
    if workflow == "backtest":
        run_backtest(load_config(path), out, cluster=cluster, track=False, quiet=True)
    elif workflow == "next month":
        run_next_month(load_config(path), out, cluster)
    elif workflow == "sweep":
        run_sweep(path, parse_grid(["costs.trade_bps=0,9"]), out, cluster=cluster, track=False)
        (out,) = out.parent.glob("*-9")  # which computes nothing
    else:
        world = {"kind": "paper", "assets": 20, "months": 100, "characteristics": 3}
        keys = {"replications": 4, "wrong_scheme_replications": 0, "worlds": [world], **QUICK}
        run_coverage(CoverageConfig.model_validate(keys), out, cluster=cluster, track=False)

    findings = json.loads((out / "manifest.json").read_text())["findings"]
    processors, libraries = (each for each in findings if each["topic"] == "cluster")
    assert processors["level"] == libraries["level"] == "warning"
    assert "mixes processors: BLAS's architecture is" in processors["message"]
    assert "on the driver and Nehalem on" in processors["message"]
    assert "on the driver and 0.1 on" in libraries["message"]
