"""The report of an audit or of a sweep."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from caos_agents.audit import Estimate
from caos_agents.audit.ranges import keeping, range_in_words, span
from caos_agents.experiments.figures import cheating, learning, maps, parameters, playing, values
from caos_agents.experiments.figures.style import Chart, signed
from caos_agents.experiments.labels import FRICTIONS, label
from caos_agents.experiments.reporting.page import Page, Section
from caos_agents.experiments.store import Store
from caos_agents.experiments.study import RUN, Case, Study, foremost

#: By file name, in the page's order.
_FIGURES = {
    "episode": playing.episode,
    "gains": cheating.gains,
    "gain-by-seat": cheating.by_seat,
    "gain-by-parameter": parameters.gain,
    "worth-by-parameter": parameters.worth,
    "trade-off": parameters.trade_off,
    "payoffs": cheating.payoffs,
    "learning": learning.curves,
    "heat-by-probe": maps.by_probe,
    "heat-by-game": maps.by_game,
    "share": values.share,
    "stopping": values.stopping,
    "together": playing.together,
    "regret": playing.regret,
}
_SEEDS_APART = ("episode", "learning")
_MOST_ROWS, _MOST_NOTES = 60, 30
_ALWAYS_STATED = ("name", "agents", "arms", "horizon", "prior", "team", "mechanism")
_USUAL = {"relay": "bundled", "signed": True, "probes": None, RUN: 1}
_ALL_GAIN = {True: "yes", False: "no", None: "not shown", "alone": ""}
_VALUES = {"solo": "solo", "obedient": "obedient", "CAOS": "caos", "first-best": "first_best"}


def page(store: Store) -> Page:
    """The verdict, a table of the cases, the best cheat, the figures and the notes."""
    study = Study(store)
    best = max(study.cases, key=lambda case: case.gain)
    verdict, headline = _verdict(study, best)
    headline = " ".join([headline, *_beside_verdict(study)])
    charts = {name: _marked(name, draw(study), study) for name, draw in _FIGURES.items()}
    failures = [{"cell": name, "reason": reason} for name, reason in study.failures[:_MOST_ROWS]]
    sections = [
        _cases(study),
        *_cheat(best, charts.pop("episode")),
        *(Section(name, chart=chart) for name, chart in charts.items()),
        Section("notes", "Notes", items=_notes(study, learned=bool(charts["learning"]))),
        Section("failures", "Failed cells", rows=failures, left=2),
    ]
    title = f"Verdict: {verdict}"
    return Page(title, headline, _setting(study), sections, study.done, _warnings(study), verdict)


def _marked(name: str, chart: Chart | None, study: Study) -> Chart | None:
    """The chart, with what holds for the whole study in its footnote."""
    if chart is None:
        return None
    notes = [chart.footnote.strip()]
    if study.seeds > 1 and name not in _SEEDS_APART:
        notes.append(f"Means of up to {study.seeds:,} seeds.")
    shared = [key for key in FRICTIONS if study.cases[0].row.get(key) and _is_shared(study, key)]
    if shared:
        notes.append(f"With {label(study.cases[0].row, shared)}.")
    if study.approximate:
        where = "" if _is_shared(study, "approximate") else " in some games"
        notes.append(f"Approximate planning{where}.")
    return chart._replace(footnote=" ".join(filter(None, notes)))


def _is_shared(study: Study, key: str) -> bool:
    return all(case.row[key] == study.cases[0].row[key] for case in study.cases)


def _cases(study: Study) -> Section:
    listed = foremost(study.cases, _MOST_ROWS)
    words = (
        "A payoff is one agent's expected sum of rewards, and a gain is a cheat's payoff less that "
        "of complying. A number with ± has a 95% interval, which holds for all the probes of one "
        "audit together; the others are exact."
    )
    if study.audited:
        words += " Some policy gains the bottom of a range, and none gains more than its top."
    if study.pacts:
        words += " For seats that deviate together, both are the members' means."
    if study.seeds > 1:
        words += (
            f" Each case has up to {study.seeds:,} seeds. The table has the best seed's gain; "
            "figures have the mean, with an interval that covers every seed's."
        )
    if (total := len(study.cases)) > len(listed):
        words += f" The table lists {len(listed)} of {total:,} cases, and results.csv all."
    rows = [_row(case, bool(study.pacts)) for case in listed]
    left = 3 + bool(study.pacts) if study.audited else 1
    return Section("cases", rows=rows, left=left, small_print=words)


def _cheat(best: Case, episode: Chart | None) -> list[Section]:
    if not best.gain:
        return [Section("episode")]
    audit, excuse = best.best_run.audit, ""
    if not audit["episode"]:
        excuse = (
            "No episode is drawn: it paid in none of those simulated, or the game is too large."
        )
    elif episode is None:
        excuse = "To draw an episode of it, give caos report the plugin that defines its prior."
    due = "her own policy" if audit.get("among") else "the mechanism"
    text = f"{best.label}: where {audit['best']} first departs from {due}."
    return [
        Section("cheat", "The best cheat found", text, audit["cheat"]),
        Section("split", text=" ".join(audit.get("split", ()))),
        Section("trick", "The whole trick", items=audit.get("trick", ())),
        Section("episode", "", chart=episode, small_print=excuse),
    ]


def _verdict(study: Study, best: Case) -> tuple[str, str]:
    counts, total = Counter(case.verdict for case in study.audited), len(study.audited)
    if not total:
        return "not audited", "This sweep has the games' values, and looks for no cheat."
    if counts["exploitable"]:
        each = " a member" * (len(best.seats) > 1)
        honest = keeping(best.best_run.audit.get("among", ()))
        gain = f"gains {_gain(best)}{each} over the {_about(best.compliant)} that {honest} pays"
        if total == 1:
            return "exploitable", f"The best cheat {gain}."
        share = f"A cheat pays in {counts['exploitable']:,} of {total:,} cases."
        return "exploitable", f"{share} The best {gain} ({best.label})."
    bounded = any(case.best_of("bounds") for case in study.audited)
    proof = f"exact {'search' if bounded else 'best response'} shows that no policy gains by "
    proof += "deviating from the audited seat"
    proof += "s" * bool(study.pacts)
    if counts["equilibrium"] == total:
        return (
            "equilibrium",
            f"In all {total:,} cases, an {proof}." if total > 1 else f"An {proof}.",
        )
    proved = f" Only {counts['equilibrium']:,} of {total:,} cases have one." * (total > 1)
    return "none-found", f"No probe surely gains. That is not a proof that no cheat pays.{proved}"


def _beside_verdict(study: Study) -> list[str]:
    """One case's range, and what its verdict doesn't say. A sweep has them in its table."""
    if len(study.audited) != 1:
        return []
    audit = study.audited[0].best_run.audit
    share, among = audit.get("epsilon_share"), audit.get("among", ())
    ranges = [range_in_words(audit["epsilon"], share, among)] if audit["epsilon"] else []
    return [*ranges, *audit.get("provisos", ())]


def _setting(study: Study) -> str:
    """What all the cases have in common, less the options that are as usual."""
    row = study.cases[0].row
    same = [key for key in row if _is_shared(study, key)]
    unusual = [k for k in same if "." in k or (row[k] != _USUAL.get(k, False) and k != "probes")]
    stated = [
        k for k in same if k in (*_ALWAYS_STATED, *unusual) or (k == "seat" and study.audited)
    ]
    fields = label(row, [key for key in stated if key.startswith("prior.")])
    return ", ".join(
        (f"{key} " if key in ("team", "mechanism") else "")
        + label(row, [key])
        + (f" ({fields})" if key == "prior" and fields else "")
        for key in stated
        if label(row, [key]) and not (key.startswith("prior.") and "prior" in stated)
    )


def _warnings(study: Study) -> list[str]:
    warnings = []
    if missing := study.not_run + study.damaged + len(study.failures):
        damaged = f", {study.damaged:,} damaged" * bool(study.damaged)
        warnings.append(
            f"Incomplete: the verdict leaves out {missing:,} of {missing + len(study.done):,} "
            f"cells ({len(study.failures):,} failed, {study.not_run:,} not run yet{damaged})."
        )
    if study.approximate:
        warnings.append(
            "Approximate planning: these agents only estimate when to stop, so the theorem doesn't "
            "cover them. Their values are simulated, and come with 95% intervals."
        )
    notes = (note for record in study.done for note in record.get("notes", ()))
    warnings += dict.fromkeys(notes)
    if len({record["packages"].get("caos") for record in study.done}) > 1:
        warnings.append("The cells were computed by different versions of caos.")
    return warnings


def _row(case: Case, pacts: bool) -> dict[str, str]:
    row = {"case": case.label}
    if not case.scores:
        values = {name: case.value(key, whole_team=True) for name, key in _VALUES.items()}
        return row | {name: _about(value) for name, value in values.items()}
    row["verdict"] = case.verdict
    if pacts:
        row["all members gain"] = _ALL_GAIN[case.best_run.audit.get("all_gain", "alone")]
    row |= {"best probe": case.best_run.best["name"], "gain": _gain(case)}
    epsilon = case.best_run.audit["epsilon"]
    row["range of the best gain"] = span(epsilon) if epsilon else "n/a"
    return row | {"complying": _about(case.compliant), "solo": _about(case.value("solo"))}


def _gain(case: Case) -> str:
    probe = case.best_run.best
    return signed(probe["gain"]) + _margin(probe["low"], probe["high"])


def _about(estimate: Estimate | None) -> str:
    if estimate is None:
        return "n/a"
    return f"{estimate.value:.3f}{_margin(estimate.low, estimate.high)}"


def _margin(low: float, high: float) -> str:
    half = (high - low) / 2
    return f"\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{signed(half)[1:]}" if half > 1e-9 else ""


def _notes(study: Study, learned: bool) -> list[str]:
    """Each of the audits' notes once, with the cases that it is about."""
    about: dict[str, dict[str, None]] = {}
    for case in study.audited:
        for run in case.runs:
            for note in (*run.audit["notes"], *_controls(run.audit)):
                about.setdefault(note, {})[case.label] = None
    notes = [_attributed(note, list(cases), len(study.audited)) for note, cases in about.items()]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES:,} more are in the stored cells."]
    if study.audited and not learned:
        notes.insert(0, "No learned probe ran, so there are no learning curves.")
    return notes


def _controls(audit: Mapping[str, Any]) -> list[str]:
    """What the learner found against broken mechanisms."""
    told = []
    for control in (audit["power"] or {}).get("controls", ()):
        found, known = signed(control["learned_gain"]), signed(control["known_gain"])
        told.append(
            f"Against {control['mechanism']}, the learner found {found} of a known {known}."
        )
    return told


def _attributed(note: str, cases: list[str], total: int) -> str:
    if len(cases) == total:
        return note
    more = f"; and {len(cases) - 3:,} more" if len(cases) > 3 else ""
    return f"{note} ({'; '.join(cases[:3])}{more})"
