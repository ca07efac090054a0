"""A type's name means one thing throughout the package."""

import ast
from collections import defaultdict

from tests.conftest import REPOSITORY


def type_names(source):
    """Yield a module's classes and aliases. A leading underscore does not make a name another."""
    for node in ast.parse(source).body:
        match node:
            case ast.ClassDef(name=name):
                yield name.lstrip("_")
            case ast.Assign(value=ast.Call(func=ast.Name(id="TypeVar" | "ParamSpec"))):
                pass  # It stands for any type, and only within its module.
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                if (bare := name.lstrip("_"))[:1].isupper() and not bare.isupper():
                    yield bare


def test_no_two_types_share_a_name():
    homes = defaultdict(list)
    for path in sorted((REPOSITORY / "drought_ops").rglob("*.py")):
        for name in type_names(path.read_text("utf-8")):
            homes[name].append(path.relative_to(REPOSITORY).as_posix())
    assert "Monitor" in homes
    clashes = [f"{name}: {', '.join(paths)}" for name, paths in homes.items() if len(paths) > 1]
    assert not clashes, "\n".join(clashes)


def test_classes_and_aliases_count_as_types_and_nothing_else_does():
    source = """
class _Block: ...
Rows = list[int]
Day: TypeAlias = date
Item = TypeVar("Item")
LIMIT_MM = 3
routes = []
"""
    assert list(type_names(source)) == ["Block", "Rows", "Day"]
