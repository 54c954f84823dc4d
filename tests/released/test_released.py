"""What each release saved opens and resumes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import upo
from reference import BINARY, IKEDA
from released.systems import LATER, RUNS, search
from upo._run import workers

pytestmark = pytest.mark.filterwarnings("ignore::upo.SlowWarning")

HERE = Path(__file__).parent
RELEASES = {"77a9f79": RUNS, "a49d486": RUNS | LATER}
CORRECTED = {"wrong-proof": [2, 1, 2, 3], "wrong-search": [1, 0, 1, 1]}


def copied(release, name, folder):
    return shutil.copy(HERE / release / f"{name}.checkpoint", folder)


@pytest.mark.filterwarnings("ignore:.*slide:upo.IncompleteWarning")
@pytest.mark.parametrize(("release", "name"), [(x, name) for x in RELEASES for name in RELEASES[x]])
def test_a_result_opens_with_its_system_and_a_checkpoint_resumes(release, name, tmp_path):
    run, make, last = RELEASES[release][name]
    stored = upo.load(HERE / release / f"{name}.parquet", system=make())
    if name != "first":
        assert stored[last].stabilised_by().shape[:2] == (len(stored[last]), last)
    path = copied(release, name, tmp_path)
    for _ in range(2):  # The second time, it has been written anew.
        found = run(make()._within(stored.provenance.region), range(1, last + 1), checkpoint=path)
        assert list(found.counts().values()) == CORRECTED.get(name, list(stored.counts().values()))
    if name not in CORRECTED:
        np.testing.assert_allclose(found[last].points, stored[last].points, atol=1e-9)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["search", "proof", "torus-search", "torus-proof"])
def test_finished_work_is_not_done_again(release, name, tmp_path, monkeypatch):
    run, make, last = RUNS[name]
    monkeypatch.delattr(workers.Pool, "_serve")
    found = run(make(), last, checkpoint=copied(release, name, tmp_path))
    assert found[last].evidence == upo.load(HERE / release / f"{name}.parquet")[last].evidence


@pytest.mark.parametrize("release", RELEASES)
def test_unfinished_runs_go_on(release, tmp_path):
    searched, proven = (copied(release, f"{x}-unfinished", tmp_path) for x in ("search", "proof"))
    ikeda = upo.systems.ikeda(region=[(-0.5, 1.9), (-2.25, 1.0)])
    assert search(ikeda, 12, checkpoint=searched).counts() == {12: IKEDA[11]}
    horseshoe = upo.systems.henon(6, -1)
    assert upo.prove_cycles(horseshoe, 8, checkpoint=proven).counts() == {8: BINARY[7]}


def test_an_unfinished_search_on_a_table_goes_on(tmp_path):
    path = copied("a49d486", "flow-unfinished", tmp_path)
    assert search(RUNS["flow"][1](), 5, checkpoint=path).counts() == {5: BINARY[4]}


@pytest.mark.parametrize("release", RELEASES)
def test_another_formula_is_still_refused(release, tmp_path):
    other = upo.Map(lambda x: 1.7 * x if x < 0.5 else 1.7 * (1 - x), (0, 1))
    with pytest.raises(ValueError, match="not that system"):
        upo.load(HERE / release / "branch.parquet", system=other)
    with pytest.raises(ValueError, match="another run"):
        search(other, 4, checkpoint=copied(release, "branch", tmp_path))
