"""No module imports itself through others, not even inside a function or for its types."""

from graphlib import TopologicalSorter

import grimp


def test_the_imports_have_no_cycle():
    graph = grimp.build_graph("kernrisk", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # A cycle raises an error that lists it.
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("kernrisk.model.irls") < order.index("kernrisk.model.refits")
