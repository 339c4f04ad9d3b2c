"""No module imports itself by way of others, even inside a function.

The exceptions are the imports that pyproject.toml lets point up the layers, with its reasons.
"""

import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import grimp


def test_the_imports_have_no_circle():
    graph = grimp.build_graph(
        "caos_env", "caos_agents", exclude_type_checking_imports=True, cache_dir=None
    )
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    for exception in project["tool"]["importlinter"]["contracts"][0]["ignored_imports"]:
        for each in graph.find_matching_direct_imports(exception):
            graph.remove_import(**each)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # A circle raises an error that lists its modules.
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("caos_env.rules") < order.index("caos_agents.cli")
