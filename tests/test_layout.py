"""Rules for the shape of the source. `make lint` checks the order of its imports."""

import ast
import tomllib
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = "consumers", "engine", "stream"
MOST_LOOSE_MODULES = 5


@cache
def modules():
    """The syntax tree of each source file, by its path in the checkout."""
    return {
        path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
        for package in PACKAGES
        for path in sorted((ROOT / package).rglob("*.py"))
    }


def nodes(kind):
    for path, tree in modules().items():
        for node in ast.walk(tree):
            if isinstance(node, kind):
                yield f"{path}:{node.lineno}", node


def is_packed(assignment):
    """Whether it is `a = b = x`, or `a, b = x, y` other than a swap."""
    target, *more_targets = assignment.targets
    if more_targets:
        return True
    sides = target, assignment.value
    if not all(isinstance(side, ast.Tuple | ast.List) for side in sides):
        return False
    names, values = (sorted(map(ast.unparse, side.elts)) for side in sides)
    return names != values


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_has_few_loose_modules(package):
    loose = [path.name for path in (ROOT / package).glob("*.py") if path.name != "__init__.py"]
    assert len(loose) <= MOST_LOOSE_MODULES, loose


def test_every_folder_of_modules_is_a_package_listed_in_pyproject():
    folders = {path.parent for path in modules()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    listed = project["tool"]["setuptools"]["packages"]
    assert sorted(listed) == sorted(".".join(("volmon", *folder.parts)) for folder in folders)
    assert not {folder / "__init__.py" for folder in folders} - modules().keys()


def test_no_class_name_is_defined_twice():
    places = defaultdict(list)
    for place, definition in nodes(ast.ClassDef):
        places[definition.name].append(place)
    assert not {name: found for name, found in places.items() if len(found) > 1}


def test_each_line_makes_one_assignment():
    assert not [place for place, assignment in nodes(ast.Assign) if is_packed(assignment)]


@pytest.mark.parametrize(
    ("line", "packed"),
    [
        ("a, b = 1, 2", True),
        ("a, b = b, a + b", True),
        ("a = b = 0", True),
        ("a, b = b, a", False),
        ("x[i], x[j] = x[j], x[i]", False),
        ("a, b = divmod(7, 2)", False),
        ("pair = 1, 2", False),
    ],
)
def test_swaps_and_unpacking_are_not_taken_for_packed_assignments(line, packed):
    assert is_packed(ast.parse(line).body[0]) == packed
