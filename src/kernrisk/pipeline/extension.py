"""The stage that goes past the paper (docs/context.md): keeping it current, and reading it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.base.files import file_sha256, fingerprint
from kernrisk.base.manifest import Manifest
from kernrisk.base.progress import say
from kernrisk.base.provenance import code_fingerprint
from kernrisk.pipeline import stored
from kernrisk.results.export import read_netcdf, write_csv, write_netcdf
from kernrisk.study import Prepared
from kernrisk.study.context.files import locate, region_file

if TYPE_CHECKING:
    import xarray as xr

_MANIFEST = Manifest("extension/summary.json")
_CODE = ("study/context/*.py", "pipeline/extension*.py", "model/robust.py", "api/*.py")
# These also stand beside the study's other results, with just these columns.
_PUBLISHED = {
    "replication": ["source", "start", "end", "incidents", "observed", "expected", "p"],
    "context": ["model", "term", "estimate", "se", "ci_low", "ci_high", "p"],
    "composition": [
        *("model", "region", "observed", "expected"),
        *("relative_risk", "relative_risk_low", "relative_risk_high"),
    ],
}


class _Run(Protocol):
    @property
    def prepared(self) -> Prepared: ...
    @property
    def folder(self) -> Path: ...


@dataclass(frozen=True)
class Extension:
    """The results of this stage in results/<study>/. An analysis that was left out has no rows."""

    folder: Path

    @cached_property
    def summary(self) -> dict[str, Any]:
        if (content := _MANIFEST.read(self.folder)) is None:
            raise InputError(f"{self.folder} holds no finished extension. Run the study first.")
        return content

    @property
    def left_out(self) -> dict[str, str]:
        """The reason for each analysis, or part of one, that could not be made."""
        return self.summary["left_out"]

    def table(self, name: str) -> pd.DataFrame:
        file = f"extension/{name}.csv"
        if file not in self.summary["files"]:
            return pd.DataFrame()
        return pd.read_csv(self.folder / file, dtype={"region": "str"})

    def surface(self, model: str) -> "xr.Dataset":
        """A map of relative risk: "before" or "after" context, or "composition-" and a model."""
        return read_netcdf(self.folder / "extension" / f"{model}.nc")


def _key(run: _Run) -> str:
    data = [run.prepared.fingerprint, run.prepared.input_hashes, run.prepared.study.synthetic]
    results = stored.read_summary(run.folder)["key"]
    return fingerprint([data, results, file_sha256(region_file()), code_fingerprint(*_CODE)])


def write_extension(run: _Run, retry: bool = True) -> None:
    """Add these analyses to a run's pooled results, unless they are there and current.

    With `retry`, a missing source is looked for again. One that has gone since costs nothing.
    """
    key = _key(run)
    if _MANIFEST.is_current(run.folder, key) and not (
        retry and any(map(locate, Extension(run.folder).summary["missing"]))
    ):
        return
    from kernrisk.pipeline.extension_analyses import Analyses
    from kernrisk.pipeline.extension_composition import add_composition

    say("testing the region on later incidents, by period, and against composition and context")
    done = Analyses(run.prepared, stored.load_results(run.folder))
    done.run()
    add_composition(done)
    missing = sorted(done.files.missing)
    facts = done.facts | {"left_out": done.left_out, "missing": missing}
    with _MANIFEST.replacing(run.folder, key, facts) as staging:
        for name, table in done.tables.items():
            write_csv(table, staging / "extension" / f"{name}.csv")
            if name in _PUBLISHED:
                write_csv(table[_PUBLISHED[name]], staging / f"{name}.csv")
        for name, surface in done.surfaces.items():
            write_netcdf(surface, staging / "extension" / f"{name}.nc")
    if missing:
        say(
            f"Left out until these files can be had: what needs {', '.join(missing)}. "
            "data/README.md says where an open source is looked for; a re-saved copy is not used."
        )
