"""What a release offered still imports, and takes the arguments that it took."""

import ast
import inspect
import subprocess
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ["5cf9517", "4867aff"]
# Internals that were never documented, and went with the mechanism that they served. A name
# that ends in () is still there, and takes other arguments.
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


def written_parameters(function):
    """Each parameter's name, whether it could be given by position, and whether it was required."""
    arguments = function.args
    positional = [*arguments.posonlyargs, *arguments.args]
    for number, argument in enumerate(positional):
        if argument.arg != "cls":
            yield argument.arg, True, number < len(positional) - len(arguments.defaults)
    for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        yield argument.arg, False, default is None


def constructor(node, classes):
    """The same for a class's `__init__` or its fields. None if it defines neither."""
    for member in node.body:
        if isinstance(member, ast.FunctionDef) and member.name == "__init__":
            return list(written_parameters(member))[1:]
    marks = " ".join(map(ast.unparse, [*node.decorator_list, *node.bases]))
    if "dataclass" not in marks and "NamedTuple" not in marks:
        return None
    bases = [classes[name] for name in map(ast.unparse, node.bases) if name in classes]
    fields = {one[0]: one for base in bases for one in constructor(base, classes) or ()}
    for member in node.body:
        if isinstance(member, ast.AnnAssign):
            text = ast.unparse(member)
            required = member.value is None or ("= field(" in text and "default" not in text)
            if "ClassVar" not in text and "init=False" not in text and (required or text[0] != "_"):
                fields[member.target.id] = member.target.id, "kw_only" not in marks + text, required
    return list(fields.values())


def changed_arguments(old, function):
    """Whether a call that worked with the `old` parameters could now fail or change its meaning."""
    now = inspect.signature(function).parameters
    by_position = [name for name, p in now.items() if p.kind.name.startswith("POSITIONAL")]
    needed = {name for name, p in now.items() if p.default is p.empty and "VAR" not in p.kind.name}
    old = list(old)
    positional = [name for name, could, _ in old if could]
    return (
        by_position[: len(positional)] != positional
        or not {name for name, *_ in old} <= set(now)
        or not needed <= {name for name, _, required in old if required}
    )


def breaks(path, holder, body, classes):
    """What is lost or changed. `classes` are the release's, for the fields that are inherited."""
    owners = holder.__mro__ if inspect.isclass(holder) else ()
    fields = {name for owner in owners for name in inspect.get_annotations(owner)}
    for name, node in offered(body):
        if name.startswith("_") or name in fields or f"{path}.{name}" in WITHDRAWN:
            continue
        if not hasattr(holder, name):
            yield f"{path}.{name}"
        elif node and callable(now := getattr(holder, name)):
            is_class = isinstance(node, ast.ClassDef)
            old = constructor(node, classes) if is_class else written_parameters(node)
            called = f"{path}.{name}()"
            if old is not None and called not in WITHDRAWN and changed_arguments(old, now):
                yield called
            if is_class:
                yield from breaks(f"{path}.{name}", now, node.body, classes)


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_remain(release):
    found, modules = [], dict(released_modules(release))
    nodes = (node for tree in modules.values() for node in tree.body)
    classes = {node.name: node for node in nodes if isinstance(node, ast.ClassDef)}
    for name, tree in modules.items():
        if name not in WITHDRAWN:
            try:
                found += breaks(name, import_module(name), tree.body, classes)
            except ModuleNotFoundError:
                found.append(name)
    assert not found, "\n".join(found)


def test_a_lost_name_or_argument_is_noticed():
    old = ast.parse("def gone(): ...\ndef dumps(thing): ...\ndef loads(s, *, cls): ...")
    found = breaks("json", import_module("json"), old.body, {})
    assert list(found) == ["json.gone", "json.dumps()"]


@pytest.mark.parametrize(
    ("body", "changed"),
    [
        ("space: float; time: float = None", False),
        ("time: float; space: float", True),
        ("space: float = 1; time: float = None", True),
        ("def __init__(self, space, *, width=1): ...", True),
    ],
    ids=["the same", "fields in another order", "a lost default", "a lost keyword"],
)
def test_a_changed_constructor_is_noticed(body, changed):
    old = ast.parse(f"@dataclass\nclass Bandwidth:\n  {body}")
    found = breaks("model", import_module("kernrisk.model"), old.body, {})
    assert list(found) == ["model.Bandwidth()"] * changed
