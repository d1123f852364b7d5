import pytest

from halfwidth.runtime.node import make_private


def test_a_nodes_folder_is_private_and_only_its_maker_removes_it(tmp_path):
    folder = tmp_path / "job" / "ray"
    assert make_private(folder)
    assert folder.stat().st_mode & 0o777 == 0o700
    assert not make_private(folder)


def test_an_open_folder_or_a_link_in_its_place_is_refused(tmp_path):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o755)
    (tmp_path / "private").mkdir(0o700)
    (tmp_path / "link").symlink_to(tmp_path / "private")
    for name in ("open", "link"):
        with pytest.raises(PermissionError, match="not a private folder"):
            make_private(tmp_path / name)
