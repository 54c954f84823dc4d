"""What the first release saved opens and resumes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import upo
from reference import BINARY, IKEDA
from released.systems import RUNS
from upo._run import workers

pytestmark = pytest.mark.filterwarnings("ignore::upo.SlowWarning")

HERE = Path(__file__).parent
CORRECTED = {"wrong-proof": [2, 1, 2, 3], "wrong-search": [1, 0, 1, 1]}


@pytest.mark.parametrize("name", RUNS)
def test_a_result_opens_with_its_system_and_a_checkpoint_resumes(name, tmp_path):
    run, make, last = RUNS[name]
    stored = upo.load(HERE / f"{name}.parquet", system=make())
    assert stored[last].stabilised_by().shape[:2] == (len(stored[last]), last)
    path = shutil.copy(HERE / f"{name}.checkpoint", tmp_path)
    for _ in range(2):  # The second time, it has been written anew.
        found = run(make(), range(1, last + 1), checkpoint=path)
        assert list(found.counts().values()) == CORRECTED.get(name, list(stored.counts().values()))
    if name not in CORRECTED:
        np.testing.assert_allclose(found[last].points, stored[last].points, atol=1e-9)


@pytest.mark.parametrize("name", ["search", "proof", "torus-search", "torus-proof"])
def test_finished_work_is_not_done_again(name, tmp_path, monkeypatch):
    run, make, last = RUNS[name]
    monkeypatch.delattr(workers.Pool, "_serve")
    path = shutil.copy(HERE / f"{name}.checkpoint", tmp_path)
    found, stored = run(make(), last, checkpoint=path), upo.load(HERE / f"{name}.parquet")
    assert found[last].evidence == stored[last].evidence


def test_unfinished_runs_go_on(tmp_path):
    search, proof = (
        shutil.copy(HERE / f"{x}-unfinished.checkpoint", tmp_path) for x in ("search", "proof")
    )
    ikeda = upo.systems.ikeda(region=[(-0.5, 1.9), (-2.25, 1.0)])
    assert upo.find_cycles(ikeda, 12, checkpoint=search).counts() == {12: IKEDA[11]}
    assert upo.prove_cycles(upo.systems.henon(6, -1), 8, checkpoint=proof).counts() == {
        8: BINARY[7]
    }


def test_another_formula_is_still_refused(tmp_path):
    other = upo.Map(lambda x: 1.7 * x if x < 0.5 else 1.7 * (1 - x), (0, 1))
    with pytest.raises(ValueError, match="not that system"):
        upo.load(HERE / "branch.parquet", system=other)
    with pytest.raises(ValueError, match="another run"):
        upo.find_cycles(other, 4, checkpoint=shutil.copy(HERE / "branch.checkpoint", tmp_path))
