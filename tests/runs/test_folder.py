import json
import sys
from pathlib import Path

import pytest

from halfwidth.core.errors import InputError
from halfwidth.runs.folder import FORMAT_VERSION, MANIFEST, RunFolder
from support.processes import started


def publish(out, config, files, overwrite=False, version=FORMAT_VERSION):
    manifest = json.dumps({"format_version": version, "config_hash": config})
    with RunFolder(out, config, overwrite) as folder:
        for name, text in {**files, MANIFEST: manifest}.items():
            (folder.staging / name).parent.mkdir(exist_ok=True)
            (folder.staging / name).write_text(text)
        folder.publish()


def contents(out):
    files = (path for path in out.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {str(p.relative_to(out)): p.read_text() for p in files if ".halfwidth" not in p.parts}


def test_a_new_result_replaces_our_files_and_keeps_the_users(tmp_path):
    publish(tmp_path, "a", {"x.csv": "old", "refits/1.npz": "old"})
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "y.csv").write_text("mine")
    publish(tmp_path, "a", {"x.csv": "new", "y.csv": "new"})
    expected = {"x.csv": "new", "y.csv": "new", "notes.txt": "mine", "y.csv.1.bak": "mine"}
    assert contents(tmp_path) == expected


def test_another_configs_results_need_overwrite(tmp_path):
    publish(tmp_path, "a", {"x.csv": "a"})
    with pytest.raises(InputError, match=r"another config.*--overwrite"):
        publish(tmp_path, "b", {"x.csv": "b"})
    assert contents(tmp_path) == {"x.csv": "a"}
    publish(tmp_path, "b", {"x.csv": "b"}, overwrite=True)
    assert contents(tmp_path) == {"x.csv": "b"}


def test_a_newer_releases_results_are_refused(tmp_path):
    publish(tmp_path, "a", {}, version=FORMAT_VERSION + 1)
    with pytest.raises(InputError, match="newer release"):
        publish(tmp_path, "a", {})


def test_a_folder_of_other_files_is_refused_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match=r"such as thesis\.tex"):
        publish(tmp_path, "a", {})
    with pytest.raises(InputError, match="is a file"):
        publish(tmp_path / "thesis.tex", "a", {}, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_second_run_is_locked_out_until_the_first_dies(tmp_path):
    script = (
        "import pathlib, sys, time; from halfwidth.runs.folder import RunFolder\n"
        "with RunFolder(pathlib.Path(sys.argv[1]), 'a') as folder:\n"
        "    (folder.staging / 'half.csv').touch(); print(flush=True); time.sleep(200)"
    )
    with started([sys.executable, "-c", script, tmp_path]) as first:
        assert first.stdout.readline() == "\n"
        with pytest.raises(InputError, match="Another run is writing"):
            publish(tmp_path, "a", {}, overwrite=True)
        assert list(tmp_path.rglob("half.csv"))
    publish(tmp_path, "a", {"x.csv": "a"})
    assert contents(tmp_path) == {"x.csv": "a"}


@pytest.mark.parametrize("moves", range(5))
def test_a_stop_while_publishing_never_leaves_a_manifest_over_mixed_tables(
    tmp_path, monkeypatch, moves
):
    new = {"x.csv": "new", "y.csv": "new"}
    publish(tmp_path, "a", {"x.csv": "old", "z.csv": "old"})
    replace, allowed = Path.replace, iter(range(moves))

    def replace_or_stop(source, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_or_stop)
        with pytest.raises(KeyboardInterrupt):
            publish(tmp_path, "a", new)
    if (tmp_path / MANIFEST).exists():
        assert contents(tmp_path) in (new, {"x.csv": "old", "z.csv": "old"})
    with pytest.raises(InputError, match="another config"):
        publish(tmp_path, "b", {})
    publish(tmp_path, "a", new)
    assert contents(tmp_path) == new
