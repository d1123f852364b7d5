import pytest

from halfwidth.runtime.releases import Versions, mismatch, too_old

OWN = Versions("2.61.0", "3.11.7")


@pytest.mark.parametrize(
    ("ray", "python", "advice"),
    [
        ("2.9.3", "3.11.7", "On every node, run `pip install 'ray[default]>=2.52,"),
        ("2.51.2", "3.12.1", "no token authentication"),
        ("2.52.0", "3.12.1", "Python 3.12.1, and there run `pip install 'ray[default]==2.52.0'`."),
        ("2.52.0", "3.9.18", "needs Python 3.11 or later"),
        ("3.0.0.dev0", "3.11.7", "'ray[default]==3.0.0.dev0'`. This Halfwidth was tested with"),
    ],
)
def test_the_advice_suits_the_cluster(ray, python, advice):
    assert advice in mismatch(Versions(ray, python), OWN)


def test_only_a_ray_without_tokens_is_too_old():
    assert [bool(too_old(ray)) for ray in ("2.51.9", "2.52.0", "2.100.0")] == [True, False, False]
