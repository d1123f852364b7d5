"""The replay, against schedules that can be worked out by hand."""

import pytest

from halfwidth.runtime.units import UnitRecord
from projection import ROUND_TRIP_SECONDS, main, project, replay
from support.runs import run_in_process
from support.studies import write_study


def record(number, seconds, needs=(), phase=1, **more):
    return UnitRecord(
        f"unit {number}", "Stage", "node", seconds, 1, phase, number, list(needs), True, seconds,
        **more,
    )  # fmt: skip


@pytest.mark.parametrize(("cores", "seconds"), [(1, 800), (3, 300), (8, 100), (64, 100)])
def test_equal_independent_units_run_in_rounds(cores, seconds):
    assert replay([record(n, 100) for n in range(8)], cores) == pytest.approx(seconds, abs=0.1)


def test_the_longest_chain_starts_first_and_bounds_the_time():
    free = [record(number, 100) for number in range(3)]
    chain = [record(3, 100), record(4, 100, [3]), record(5, 100, [4])]
    for cores in (2, 64):
        assert replay(free + chain, cores) == pytest.approx(300, abs=0.1)


def test_the_driver_does_one_thing_at_a_time():
    assert replay([record(n, 1, driver_after=2) for n in range(50)], 64) == pytest.approx(101, 0.01)
    assert replay([record(n, 0) for n in range(50)], 64) == pytest.approx(50 * ROUND_TRIP_SECONDS)


def test_time_outside_the_phases_stays_serial_as_in_amdahls_law():
    records = [record(n, 100, started=5 + 100 * n, ended=105 + 100 * n) for n in range(9)]
    result = project(records, 9, wall_seconds=1000)
    assert (result.serial, result.seconds) == pytest.approx((100, 200), abs=0.1)
    assert result.efficiency == pytest.approx(0.5, abs=0.001)


def test_a_run_folder_is_projected_unless_it_came_from_the_cache(tmp_path, capsys):
    config = write_study(tmp_path)
    results = run_in_process(config, tmp_path / "runs" / "a")
    main([str(results.folder), "--seconds", "1000"])
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith(f"Projected from {results.table('units').height} units and 1000 s")
    assert [line.split()[0] for line in lines[2:6]] == ["2", "16", "64", "256"]
    assert "Longest unit" in lines[-1]

    with pytest.raises(SystemExit, match="2"):
        main([str(run_in_process(config, tmp_path / "runs" / "b").folder)])
    assert "timed no units" in capsys.readouterr().err
