"""No module imports itself by way of others, even inside a function."""

from graphlib import TopologicalSorter

import grimp


def test_the_imports_have_no_circle():
    graph = grimp.build_graph(
        "caos_env", "caos_agents", exclude_type_checking_imports=True, cache_dir=None
    )
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # A circle raises an error that lists its modules.
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("caos_env.rules") < order.index("caos_agents.cli")
