"""What a release offered still imports, and takes the arguments that it took."""

import ast
import inspect
import subprocess
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ["5cf9517", "4867aff"]
# Internals that were never documented, and went with the mechanism that they served.
WITHDRAWN = set(Path(__file__).with_name("withdrawn_names.txt").read_text().split())


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True, check=True)


def released_modules(release):
    try:
        paths = git("ls-tree", "-r", "--name-only", release, "src").stdout.split()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs commit {release} in the checkout's history")
    for path in paths:
        if path.endswith(".py") and not path.endswith("__main__.py"):
            name = ".".join(Path(path).with_suffix("").parts[1:]).removesuffix(".__init__")
            yield name, ast.parse(git("show", f"{release}:{path}").stdout)


def offered(body):
    """Each public name, with its definition if it is a function or a class."""
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.AnnAssign):
            yield node.target.id, None
        elif isinstance(node, ast.Assign):
            names = [n.id for t in node.targets for n in ast.walk(t) if isinstance(n, ast.Name)]
            names = ast.literal_eval(node.value) if names == ["__all__"] else names
            yield from ((name, None) for name in names)


def changed_arguments(old, function):
    now = inspect.signature(function).parameters
    positional = [a.arg for a in (*old.args.posonlyargs, *old.args.args) if a.arg != "cls"]
    named = [a.arg for a in old.args.kwonlyargs]
    required = [n for n, p in now.items() if p.default is p.empty and "VAR" not in p.kind.name]
    return (
        list(now)[: len(positional)] != positional
        or not set(named) <= set(now)
        or not set(required) <= {*positional, *named}
    )


def breaks(path, holder, body):
    fields = getattr(holder, "__annotations__", {}) if inspect.isclass(holder) else {}
    for name, node in offered(body):
        if name.startswith("_") or name in fields or f"{path}.{name}" in WITHDRAWN:
            continue
        if not hasattr(holder, name):
            yield f"{path}.{name}"
        elif isinstance(node, ast.ClassDef):
            yield from breaks(f"{path}.{name}", getattr(holder, name), node.body)
        elif node and callable(now := getattr(holder, name)) and changed_arguments(node, now):
            yield f"{path}.{name}(arguments)"


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_remain(release):
    found = []
    for name, tree in released_modules(release):
        if name not in WITHDRAWN:
            try:
                found += breaks(name, import_module(name), tree.body)
            except ModuleNotFoundError:
                found.append(name)
    assert not found, "\n".join(found)


def test_a_lost_name_or_argument_is_noticed():
    old = ast.parse("def gone(): ...\ndef dumps(thing): ...\ndef loads(s, *, cls): ...")
    found = breaks("json", import_module("json"), old.body)
    assert list(found) == ["json.gone", "json.dumps(arguments)"]
