"""What made a result: the versions of the packages, and the state of our own code."""

from importlib import metadata
from pathlib import Path

from kernrisk.base.files import file_sha256, fingerprint

_PACKAGE = Path(__file__).resolve().parents[1]
_RECORDED = ("kernrisk", "jax", "jaxlib", "numpy", "scipy", "pandas", "formulaic", "pyproj")


def package_versions() -> dict[str, str]:
    return {package: metadata.version(package) for package in _RECORDED}


def code_fingerprint(*patterns: str, without: tuple[str, ...] = ()) -> str:
    """A hash of this package's files that match `patterns`, so that an edit makes work stale."""
    paths = []
    for pattern in patterns:
        # Otherwise moving a file would silently stop its edits from counting.
        if not (matches := sorted(_PACKAGE.glob(pattern))):
            raise FileNotFoundError(f"no file of kernrisk matches {pattern!r}")
        paths += matches
    ignored = {path for pattern in without for path in _PACKAGE.glob(pattern)}
    return fingerprint([file_sha256(path) for path in paths if path not in ignored])
