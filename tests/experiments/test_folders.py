"""A folder keeps every result, whatever else is written to it or damaged in it."""

import errno
import fcntl
import os
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from caos_agents import Game
from caos_agents.audit import audit
from caos_agents.comparing import score, tournament
from caos_agents.experiments import (
    load_results,
    locking,
    report,
    save_audit,
    save_score,
    save_tournament,
    sweep,
)
from caos_agents.experiments.figures import saving
from caos_agents.experiments.reporting import audits
from caos_agents.experiments.store import Store
from caos_agents.experiments.study import Study
from caos_env import CaosError

DATA = Path(__file__).parents[1] / "data"
GAME = Game(agents=2, arms=2, horizon=2)


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    """Other tests look at them, and they take most of the time."""
    monkeypatch.setattr(saving, "save", lambda chart, stem: saving.Picture(b"", 1))
    monkeypatch.setattr(audits, "_FIGURES", dict.fromkeys(audits._FIGURES, lambda study: None))
    monkeypatch.setattr(locking, "_MOMENT_SECONDS", 0.05)


@pytest.fixture(scope="module")
def audited():
    return audit(GAME, probes="exact")


@pytest.fixture
def released(tmp_path):
    """An audit, a score, a tournament and baselines, as the releases stored them."""
    shutil.copytree(DATA / "results-v1" / "audit", tmp_path, dirs_exist_ok=True)
    return shutil.copytree(DATA / "comparisons-v1", tmp_path, dirs_exist_ok=True)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_later_audits_join_the_earlier_and_only_seeds_are_pooled(released, audited):
    before = load_results(released)
    later = [audited, audit(GAME, probes="exact", seed=1), audit(GAME, probes="scripted"), audited]
    for each in later:
        save_audit(released, each)
    results = pd.read_csv(released / "results.csv")
    assert results.cell.nunique() == 4
    assert results.gain[: len(before)].tolist() == pytest.approx(before.gain.tolist())
    cases = Study(Store(released)).cases
    assert [len(case.runs) for case in cases] == [1, 2, 1]
    assert len({case.label for case in cases}) == 3


def test_scores_of_one_name_are_all_kept_and_a_repeat_adds_nothing(tmp_path):
    first, second = (score(GAME, policy, name="act") for policy in ("solo", "always-share"))
    for table in (first, second, first, second):
        save_score(tmp_path, table)
    results = load_results(tmp_path / "score")
    assert results.cell.nunique() == 2
    for name, table in (("act", first), ("act#2", second)):
        kept = results[(results.scored == name) & (results.policy == name)]
        assert kept.payoff.tolist() == table.query("policy == 'act'").payoff.tolist()
    save_score(tmp_path, first, "v1:act")
    assert set(load_results(tmp_path / "score").scored) == {"act", "act#2", "v1:act"}
    assert "act#2" in report(tmp_path).read_text()


def test_a_second_tournament_keeps_the_first_and_its_exports(tmp_path):
    played = [tournament(GAME, ["caos", other]) for other in ("solo", "always-share")]
    for each in played:
        save_tournament(tmp_path, each)
    folder = tmp_path / "tournament"
    exports = [*folder.glob("earlier/*.nfg"), folder / "tournament.nfg"]
    assert [path.read_text() for path in exports] == [each.to_nfg() for each in played]
    page = report(tmp_path).read_text()
    assert "tournament of caos, solo" in page
    assert "tournament of caos, always-share" in page


@pytest.mark.parametrize("part", ["", "score", "tournament", "baselines"])
@pytest.mark.parametrize("left", [None, b"", b'{"format": "caos-res', b"[]"])
def test_a_lost_or_damaged_index_is_rebuilt_from_the_cells(released, part, left):
    before, index = Store(released / part).index(), released / part / "index.json"
    index.unlink() if left is None else index.write_bytes(left)
    with pytest.warns(UserWarning, match="index.json was damaged or missing"):
        assert set(load_results(released / part).cell) == set(before.cells)
    assert Store(released / part).index().kind == before.kind
    assert len(Store(released).comparisons()) == 3


def test_the_next_run_mends_a_damaged_index(released, audited, tmp_path_factory, tiny):
    swept = tmp_path_factory.mktemp("swept")
    sweep(tiny(), swept, workers=0)
    for folder in (released, swept):
        (folder / "index.json").write_text("{")
    save_audit(released, audited)
    assert sweep(tiny(), swept, workers=0).reused == 1
    for folder, cells in ((released, 2), (swept, 1)):
        store = Store(folder)
        assert (len(store.index().cells), store.damage()) == (cells, [])


def test_damage_is_called_damage_and_takes_no_other_result_down(released):
    for path in [*released.glob("cells/*"), *released.glob("score/**/*.json")]:
        path.write_text("{")
    with pytest.warns(UserWarning, match="damaged"):
        page = report(released).read_text()
    assert "Nobody would switch from: all caos" in page
    assert "1 stored cell was damaged" in page
    assert "not run yet" not in page
    with pytest.raises(CaosError, match="1 stored cell was damaged"):
        report(released / "score")


def test_a_strangers_index_is_left_alone(tmp_path, audited):
    (tmp_path / "index.json").write_text("{}")
    with pytest.raises(CaosError, match="not ours"):
        save_audit(tmp_path, audited)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


def waits_its_turn(folder, found, capsys):
    with ThreadPoolExecutor() as pool, Store(folder).locked("audit"):
        saved = pool.submit(save_audit, folder, found)
        while "waiting" not in capsys.readouterr().err:
            assert not saved.done()
            time.sleep(0.01)
        assert not Store(folder).exists()
    saved.result()
    assert load_results(folder).verdict.tolist() == ["equilibrium"]


def test_a_finished_result_waits_for_the_folder(tmp_path, audited, capsys):
    waits_its_turn(tmp_path, audited, capsys)


def test_it_does_so_where_there_is_no_flock(tmp_path, audited, capsys, no_flock):
    waits_its_turn(tmp_path, audited, capsys)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("no_flock", [errno.ENOLCK], indirect=True)
def test_without_flock_a_killed_job_holds_the_folder_only_until_its_lease_ends(
    tmp_path, tiny, no_flock
):
    (tmp_path / f".writer+{socket.gethostname()}+{2**22 + 1}+00").touch()
    (elsewhere := tmp_path / ".writer+another-node+1+00").touch()
    with pytest.raises(CaosError, match="another run is writing"):
        sweep(tiny(), tmp_path, workers=0)
    os.utime(elsewhere, (time.time() - locking.LEASE_SECONDS - 1,) * 2)
    assert sweep(tiny(), tmp_path, workers=0).ran == 1
    assert not list(tmp_path.glob(".*"))


def test_audits_of_two_policies_of_one_name_are_not_pooled_as_seeds(tmp_path):
    for seed, pick in enumerate((min, max)):
        among = {1: lambda seen, pick=pick: pick(seen["action_mask"].nonzero()[0])}
        found = audit(GAME, among=among, probes="exact", brief=True, seed=seed, episodes=100)
        save_audit(tmp_path, found)
    assert [len(case.runs) for case in Study(Store(tmp_path)).cases] == [1, 1]
