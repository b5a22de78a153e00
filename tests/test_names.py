"""A name means one thing throughout the package."""

import ast
from collections import defaultdict
from pathlib import Path

import upscale


def test_no_two_public_classes_share_a_name():
    modules = defaultdict(list)
    for path in Path(upscale.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                modules[node.name].append(path)
    assert "Config" in modules
    assert {name: paths for name, paths in modules.items() if len(paths) > 1} == {}
