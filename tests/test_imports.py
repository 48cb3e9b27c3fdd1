"""import-linter checks the packages' order. This checks every module."""

from graphlib import TopologicalSorter

import pytest


def test_no_import_runs_in_a_circle():
    graph = pytest.importorskip("grimp").build_graph("denoise_cli", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports) > 100
