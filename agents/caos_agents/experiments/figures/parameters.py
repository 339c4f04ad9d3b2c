"""How the best gain changes with a parameter of the mechanism or the team."""

from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.facets import Point, facets
from caos_agents.experiments.figures.style import Chart
from caos_agents.experiments.study import Study


def gain(study: Study) -> Chart | None:
    """Against the numeric parameter that takes the most values, if one takes two."""
    numbers = {
        key: {case.row[key] for case in study.audited if type(case.row[key]) in (int, float)}
        for key in study.cases[0].row
        if key.startswith(("mechanism.", "team."))
    }
    x = max(numbers, key=lambda key: len(numbers[key]), default=None)
    if x is None or len(numbers[x]) < 2:
        return None
    points, data = [], []
    for case in study.audited:
        if best := case.best_of():
            # A kind that lacks the parameter is a baseline, and is drawn level.
            places = [case.row[x]] if case.row[x] in numbers[x] else numbers[x]
            points += [Point(case.row, place, best.gain) for place in places]
            data.append(
                study.tags(case)
                | {x: case.row[x], "compliant": case.compliant.value, "probe": best.name}
                | best.gain._asdict()
            )
    figure, rest = facets(points, [key for key in study.keys if key != x], x, "best gain")
    for axes in figure.axes:
        axes.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    caption = "The best probe's gain over complying. A cheat pays wherever it is above zero."
    return Chart(f"Gain by {x}", caption + rest, figure, data)
