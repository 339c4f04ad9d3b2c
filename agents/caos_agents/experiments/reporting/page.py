"""The report's words. The template escapes all that it is given."""

import base64
from collections import Counter
from collections.abc import Mapping
from importlib import resources
from typing import Any

from jinja2 import Environment, StrictUndefined

from caos_agents.audit import Estimate
from caos_agents.experiments.figures import Picture
from caos_agents.experiments.figures.style import signed
from caos_agents.experiments.labels import label
from caos_agents.experiments.study import Case, Study, foremost

_MOST_ROWS, _MOST_NOTES = 60, 30
_ALWAYS_STATED = ("name", "agents", "arms", "horizon", "prior", "team", "mechanism")
_USUAL = {"relay": "bundled", "signed": True, "probes": None}
_VALUES = {"solo": "solo", "obedient": "obedient", "CAOS": "caos", "first-best": "first_best"}


def render(study: Study, pictures: Mapping[str, Picture]) -> str:
    """The whole page."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    listed, best = foremost(study.cases, _MOST_ROWS), foremost(study.cases, 1)[0]
    verdict, headline = _verdict(study, best)
    notes = _notes(study)
    page = environment.from_string(template).render(
        study=study,
        verdict=verdict,
        headline=headline,
        setting=_setting(study),
        warnings=_warnings(study),
        rows=[_row(case) for case in listed],
        best=best if best.gain else None,
        pictures=pictures,
        notes=notes[:_MOST_NOTES],
        notes_left_out=max(0, len(notes) - _MOST_NOTES),
        failures=study.failures[:_MOST_ROWS],
        packages=_packages(study),
    )
    return page.encode(errors="backslashreplace").decode()


def _verdict(study: Study, best: Case) -> tuple[str, str]:
    counts, total = Counter(case.verdict for case in study.audited), len(study.audited)
    if not total:
        return "not audited", "This sweep has the games' values, and looks for no cheat."
    if counts["exploitable"]:
        gain = f"gains {_gain(best)} over the {_about(best.compliant)} that complying pays"
        if total == 1:
            return "exploitable", f"The best cheat {gain}."
        share = f"A cheat pays in {counts['exploitable']:,} of {total:,} cases."
        return "exploitable", f"{share} The best {gain} ({best.label})."
    proof = "exact best response shows that no policy gains by deviating from the audited seat"
    if counts["equilibrium"] == total:
        return (
            "equilibrium",
            f"In all {total:,} cases, an {proof}." if total > 1 else f"An {proof}.",
        )
    proved = f" Only {counts['equilibrium']:,} of {total:,} cases have one." * (total > 1)
    return "none-found", f"No probe surely gains. That is not a proof that no cheat pays.{proved}"


def _setting(study: Study) -> str:
    """What all the cases have in common, less the options that are as usual."""
    row = study.cases[0].row
    same = [key for key in row if all(case.row[key] == row[key] for case in study.cases)]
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
    if missing := study.not_run + len(study.failures):
        warnings.append(
            f"Incomplete: the verdict leaves out {missing:,} of {missing + len(study.done):,} "
            f"cells ({len(study.failures):,} failed, {study.not_run:,} not run yet)."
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


def _row(case: Case) -> dict[str, str]:
    row = {"case": case.label}
    if not case.scores:
        values = {name: case.value(key, whole_team=True) for name, key in _VALUES.items()}
        return row | {name: _about(value) for name, value in values.items()}
    row |= {"verdict": case.verdict, "best probe": case.best_run.best["name"], "gain": _gain(case)}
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


def _notes(study: Study) -> list[str]:
    """Each of the audits' notes once, with the cases that it is about."""
    about: dict[str, dict[str, None]] = {}
    for case in study.audited:
        for run in case.runs:
            for note in (*run.audit["notes"], *_bounds(run.audit)):
                about.setdefault(note, {})[case.label] = None
    return [_attributed(note, list(cases), len(study.audited)) for note, cases in about.items()]


def _bounds(audit: Mapping[str, Any]) -> list[str]:
    """How much an audit's silence means."""
    told = []
    if (epsilon := audit["epsilon"]) and (epsilon["low"] > 0 or epsilon["high"] is not None):
        high = "" if epsilon["high"] is None else f" and at most about {epsilon['high']:.3f}"
        told.append(f"The most that the seat can gain is at least {epsilon['low']:.3f}{high}.")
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


def _packages(study: Study) -> str:
    used = dict.fromkeys(each for record in study.done for each in record["packages"].items())
    return ", ".join(f"{package} {version}" for package, version in used)
