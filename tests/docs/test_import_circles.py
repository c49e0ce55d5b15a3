"""No modules of the package import each other in a circle, not even from inside a function."""

import graphlib

import grimp


def test_the_modules_can_be_put_in_order():
    graph = grimp.build_graph("dbharness", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # A circle raises, and is named.
    assert order.index("dbharness.errors") < order.index("dbharness.plugin.start")
