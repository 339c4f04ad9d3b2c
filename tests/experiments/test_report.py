import csv
import json
import os
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from caos_agents.audit import audit, solve
from caos_agents.cli import app
from caos_agents.experiments import load_results, report, sweep
from caos_agents.experiments.figures import cheating, playing, saving
from caos_agents.experiments.figures.maps import by_game, by_probe
from caos_agents.experiments.reporting import audits
from caos_agents.experiments.store import Store
from caos_agents.experiments.study import Study
from caos_agents.game import Game
from caos_agents.learned import learn_installed
from caos_env import CaosError
from namespace import needs_namespace, run_isolated

NAMES = ["<script>alert(1)</script>", "=1+1 $\\frac{$ _中"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.figures, self.parts = set(), [], [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]
        self.figures += [dict(attributes)["id"]] if tag == "figure" else []
        self.parts = [] if tag == "body" else self.parts

    def handle_data(self, data):
        self.parts.append(data)


def page_of(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def data_of(folder, figure):
    return pd.read_csv(folder / "figures" / f"{figure}.csv")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    table = {
        "horizon": 4,
        "games": [{"name": NAMES[0], "agents": 2}, {"name": NAMES[1], "agents": 3}],
        "grid": {"mechanism": ["caos", "rewards-first"]},
        "audit": {"probes": ["scripted", "exact"]},
    }
    sweep(table, folder, workers=0)
    report(folder)
    return folder


def test_the_verdict_comes_first_and_the_cheat_is_told(swept):
    found = audit(Game(agents=2, horizon=4, mechanism="rewards-first"), probes="exact")
    text = page_of(swept).text
    assert text.startswith(
        f"Verdict: exploitable A cheat pays in 2 of 4 cases. The best gains {found.best.gain:+.3f}"
    )
    assert found.cheat[0] in text


def test_each_figure_is_in_the_page_and_saved_three_ways(swept):
    page = page_of(swept)
    wanted = {"episode", "gains", "payoffs", "heat-by-probe", "heat-by-game", "together", "regret"}
    assert set(page.figures) == wanted
    assert all(link.startswith("data:") for link in page.links)
    for name in wanted:
        assert imread(swept / "figures" / f"{name}.png").std() > 0.05
        assert (swept / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert len(data_of(swept, name))


def test_the_payoffs_drawn_are_the_solvers(swept):
    drawn = data_of(swept, "payoffs")
    drawn = drawn[(drawn.name == NAMES[0]) & (drawn.mechanism == "caos")].set_index("play").value
    exact = solve(Game(agents=2, horizon=4))
    expected = [exact["solo"], exact["obedient"][0], exact["caos"][0], exact["first_best"]]
    assert drawn[["solo", "obedient", "CAOS", "first-best"]].tolist() == pytest.approx(expected)


def test_the_episode_drawn_shows_the_cheat(swept):
    first = data_of(swept, "episode").query("round == 1")
    assert first.arm[0] != first.arm[1] == 0
    assert first.tells.tolist() == [1, 0]
    assert first.departure[0] == "pulls arm 1 instead of arm 0"
    chart = playing.episode(Study(Store(swept)))
    (due,) = (text for text in chart.figure.axes[0].texts if "due" in text.get_text())
    assert (due.get_text(), *np.round(due.get_position())) == ("arm 0 was due", 1, 0)


def test_a_figure_that_leaves_games_out_keeps_caos_and_says_so_itself(tmp_path, tiny):
    mechanisms = ["rewards-first", "no-stopping", "always-share", "caos"]
    sweep(tiny(mechanism=mechanisms, arms=[3, 4]) | {"horizon": 3}, tmp_path, workers=0)
    study = Study(Store(tmp_path))
    assert sum(case.gain > 0 for case in study.cases) == 6
    for chart in (cheating.payoffs(study), playing.regret(study)):
        assert any(axes.get_title().endswith("caos") for axes in chart.figure.axes)
        assert "Shows 6 of 8 cases" in chart.footnote
    assert "highest gain over the sweep's games" in by_probe(study).footnote
    saving.save(chart, tmp_path / "regret")
    assert imread(tmp_path / "regret.png")[-28:, :, :3].min() < 0.5, "the footnote is in the file"
    legend = playing.together(study).figure.legends[0]
    names = [" ".join(text.get_text().split()) for text in legend.texts]
    assert names == ["rewards-first = caos", "no-stopping = always-share"]


def test_a_pact_is_stored_and_reported_with_each_seats_gain(tmp_path):
    flags = "--together 1,2 --team elimination --horizon 4 --probes exact --json"
    stored = CliRunner().invoke(app, ["audit", *flags.split(), "--out", str(tmp_path)])
    document = json.loads(stored.stdout)
    gains = [each["gain"] for each in document["by_seat"]]
    (row,) = load_results(tmp_path).itertuples()
    assert (row.together, row.gain_of_0, row.gain_of_1, row.gain_of_2) == ("1,2", *gains)
    assert row.caos == pytest.approx(document["compliant"])
    shown = audits.page(Store(tmp_path))
    sections = {section.name: section for section in shown.sections}
    assert shown.setting.endswith("seats 1 and 2 together")
    assert sections["split"].text == " ".join(document["split"])
    assert [each["value"] for each in sections["gain-by-seat"].chart.data] == gains


def test_a_sweep_of_frictions_is_drawn_against_them(tmp_path, tiny):
    sweep(tiny(loss=[0, 0.2]) | {"arms": 3, "horizon": 3, "tell_cost": 0.005}, tmp_path, workers=0)
    charts = {section.name: section.chart for section in audits.page(Store(tmp_path)).sections}
    free, lossy = charts["worth-by-parameter"].data
    assert (free["game"], lossy["game"]) == ("loss 0", "loss 0.2")
    assert free["value"] > lossy["value"] > 0
    assert "assume that no message is lost. With tell cost 0.005" in charts["payoffs"].footnote
    assert charts["episode"].data[0]["departure"] == "tells nobody instead of agent 1"


def test_the_heat_map_of_games_has_a_tile_for_each_game_and_mechanism(swept):
    axes = by_game(Study(Store(swept))).figure.axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["caos", "rewards-first"]
    assert [tick.get_text() for tick in axes.get_yticklabels()] == NAMES
    assert [text.get_text() for text in axes.texts] == ["0", "+0.175", "0", "+0.120"]


def test_names_stay_text_in_the_page_and_in_every_csv(swept):
    page = page_of(swept)
    assert "script" not in page.tags
    assert all(name in page.text for name in NAMES)
    cells = set()
    for path in swept.rglob("*.csv"):
        with path.open(newline="", encoding="utf-8") as file:
            cells.update(cell for row in csv.reader(file) for cell in row)
    assert "'" + NAMES[1] in cells
    assert not any(cell.startswith("=") for cell in cells)


@needs_namespace
@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_browser_with_no_network_shows_the_page_on_its_own(swept, tmp_path):
    alone = Path(shutil.copy(swept / "report.html", tmp_path))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1100,2000 dump-dom screenshot"
    flags += " no-sandbox"  # In the namespace every user is root, whom the sandbox refuses.
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), "--user-data-dir=profile"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", alone.as_uri()]
    no_bus = dict.fromkeys(("DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS"), "disabled:")
    run = run_isolated(command, cwd=tmp_path, env=no_bus | {"HOME": os.fspath(tmp_path)})
    shown = Page(run.stdout)
    assert "script" not in shown.tags
    assert NAMES[0] in shown.text
    pixels = np.rint(255 * imread(tmp_path / "screenshot.png")[..., :3])
    assert np.all(pixels == (0xBF, 0xE0, 0xF5), axis=2).sum() > 5_000, "the bars of the gains"


@pytest.mark.skipif(not learn_installed(), reason="needs the learn extra")
def test_a_single_audit_is_reported_with_its_learning_curves(tmp_path):
    flags = "--agents 2 --arms 2 --horizon 2 --steps 1000 --seeds 1 --scratch"
    for command in (["audit", *flags.split(), "--out", str(tmp_path)], ["report", str(tmp_path)]):
        assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    assert page_of(tmp_path).text.startswith("Verdict: equilibrium")
    curves = data_of(tmp_path, "learning")
    assert curves.steps.is_monotonic_increasing
    assert set(curves.exact) == {0}
    assert len(list(tmp_path.glob("policies/*"))) == 1


def test_a_search_that_is_approximate_partial_and_no_proof_says_so(tmp_path, tiny):
    table = tiny({"probes": "scripted", "episodes": 200})
    table["games"] = [{"approximate": True}, {"arms": 20, "horizon": 500}]
    (failure,) = sweep(table, tmp_path, workers=0).failures
    stale = tmp_path / "figures" / "episode.png"
    stale.parent.mkdir()
    stale.touch()
    report(tmp_path)
    text = page_of(tmp_path).text
    assert text.startswith("Verdict: none-found")
    for words in ("not a proof", "leaves out 1 of 2 cells", "Approximate", "±", failure.reason):
        assert words in text
    assert not stale.exists()
    drawn = data_of(tmp_path, "payoffs").set_index("play")
    assert drawn.approximate.all()
    assert drawn.low["CAOS"] < drawn.value["CAOS"] < drawn.high["CAOS"]


def test_a_sweep_of_sizes_shows_the_share_won_and_what_eoer_costs(tmp_path):
    keys = {"agents": 4, "team": "elimination"}
    sweep(keys | {"audit": False, "grid": {"horizon": [3, 4, 5]}}, tmp_path, workers=0)
    report(tmp_path)
    exact = solve(Game(**keys, horizon=5))
    caos, solo = np.mean(exact["caos"]), exact["solo"]
    share, edge = (data_of(tmp_path, name).value.iloc[-1] for name in ("share", "stopping"))
    assert share == pytest.approx((caos - solo) / (exact["first_best"] - solo))
    assert edge == pytest.approx(caos - np.mean(exact["caos_efficient"]))
    assert edge > 0


def test_cells_are_named_by_the_prior_even_where_the_arms_would_tell_them_apart(tmp_path):
    priors = [{"kind": "needle", "arms": 30}, {"kind": "uniform", "arms": 20}]
    failures = sweep(
        {"horizon": 500, "audit": False, "grid": {"prior": priors}}, tmp_path, workers=0
    ).failures
    assert [each.label for each in failures] == ["30 arms, needle prior", "20 arms, uniform prior"]


def test_there_is_no_report_of_nothing(tmp_path, tiny):
    sweep(tiny() | {"arms": 20, "horizon": 500}, tmp_path, workers=0)
    with pytest.raises(CaosError, match=r"no cell in .* has finished; the first failed"):
        report(tmp_path)
