"""What a user waits for: `kernrisk fit` or `scan` by default, from Enter to the last file."""

import compileall
import json
import shutil
import sys
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pandas as pd
from outbreaks import line_list, satscan_flags
from processes import Cost, Unavailable, lacks_r_package, run
from synthetic import LEVELS, WIDTH, towns

ROOT = Path(__file__).resolve().parents[1]
CHECKS = ROOT.parent / "shared" / "data" / "checks"
RELEASE = "4867aff"
# A ratio of times moves by a quarter between runs.
NO_SLOWER = 0.8
NINE_TERMS = "case ~ " + " + ".join(f"v{index}" for index in range(9))


class Bench:
    """Runs each program in a scratch folder. `tiny` shrinks the work, to check that it runs."""

    def __init__(self, folder: Path, tiny: bool) -> None:
        self.folder, self.tiny = folder, tiny
        # As pip would, and as the release gets. Python may be set to write no bytecode itself.
        compileall.compile_dir(ROOT / "src", quiet=1)

    def size(self, full: int, tiny: int) -> int:
        return tiny if self.tiny else full

    def new_folder(self) -> Path:
        return Path(mkdtemp(dir=self.folder))

    def saved(self, table: pd.DataFrame) -> Path:
        table.to_csv(path := self.new_folder() / "table.csv", index=False)
        return path

    def checks(self, name: str) -> Path:
        if not (CHECKS / name).exists():
            raise Unavailable(f"it needs the third-party file ../shared/data/checks/{name}")
        return CHECKS / name

    @cached_property
    def release(self) -> Path:
        folder = self.new_folder()
        run("git", "-C", ROOT, "archive", "--output", folder / "release.tar", RELEASE)
        run("tar", "-xf", folder / "release.tar", "-C", folder)
        compileall.compile_dir(folder / "src", quiet=1)
        return folder

    def fit(
        self, table: Path, formula: str, *options: object, tree: Path = ROOT, runs: int = 1
    ) -> list[Cost]:
        """Each run's cost. The first starts with no compiled code."""
        command = [sys.executable, "-m", "kernrisk", "fit", table, "--formula", formula, *options]
        if self.tiny:
            command += ["--pixels", 32]
        settings = {"PYTHONPATH": tree / "src", "JAX_COMPILATION_CACHE_DIR": self.new_folder()}
        return [
            run(*command, "--out", self.new_folder(), **settings)[0]
            for _ in range(self.size(runs, 1))
        ]

    def scan(self, table: Path, *options: object, runs: int = 3) -> Cost:
        command = [sys.executable, "-m", "kernrisk", "scan", table, *options, "--out"]
        runs = self.size(runs, 1)
        return median(
            [run(*command, self.new_folder(), PYTHONPATH=ROOT / "src")[0] for _ in range(runs)]
        )

    def sparr(self, *options: str) -> Cost:
        if reason := lacks_r_package("sparr"):
            raise Unavailable(reason)
        command = ("Rscript", ROOT / "benchmarks" / "sparr_map.R", self.folder / "sparr.png")
        return median([run(*command, *options)[0] for _ in range(self.size(3, 1))])

    def satscan(self, path: Path, replicates: int) -> Cost:
        """The Bernoulli scan for high rates, on all cores, with every replicate drawn."""
        table, folder = pd.read_csv(path), self.new_folder()
        table["place"] = table.groupby(["x", "y"]).ngroup()
        files = {
            "CoordinatesFile": table.groupby("place")[["x", "y"]].first(),
            "CaseFile": table[table["case"] == 1].groupby("place").size(),
            "ControlFile": table[table["case"] == 0].groupby("place").size(),
        }
        settings: dict[str, object] = {
            "CoordinatesType": 0, "PrecisionCaseTimes": 0, "AnalysisType": 1, "ModelType": 1,
            "PValueReportType": 1, "ReportGiniClusters": "n", "MonteCarloReps": replicates,
            "ResultsFile": folder / "results.txt",
        }  # fmt: skip
        for name, rows in files.items():
            rows.to_csv(folder / name, sep=" ", header=False)
            settings[name] = folder / name
        flags = [f"--{name}={value}" for name, value in settings.items()]
        return run_satscan(flags, folder / "results.txt")


def run_satscan(flags: list[str], results: Path) -> Cost:
    if not shutil.which("satscan"):
        raise Unavailable("satscan is not on PATH")
    cost, printed = run("satscan", *flags)
    if not results.exists():
        raise Unavailable(f"satscan wrote no results: {' '.join(printed.split())[-300:]}")
    return cost


def median(costs: list[Cost]) -> Cost:
    return Cost(*np.median(costs, axis=0).tolist())


def compared(
    work: str,
    ours: Cost,
    peer: str,
    measure: Callable[[], Cost],
    least: float | None,
    cpu: bool = False,
) -> dict:
    """A row of the table. The peer's time over ours should be at least `least`."""
    row = {"work": work, "ours": ours._asdict(), "peer": peer, "cpu": cpu}
    row["target"] = least and f"a ratio of at least {least:.2g}"
    try:
        theirs = measure()
    except Unavailable as reason:
        return row | {"theirs": None, "absent": str(reason), "ratio": None, "met": None}
    ratio = float(theirs.cpu_seconds / ours.cpu_seconds if cpu else theirs.seconds / ours.seconds)
    return row | {"theirs": theirs._asdict(), "ratio": ratio, "met": least and ratio >= least}


def pbc(bench: Bench) -> list[dict]:
    window = ("--window", bench.checks("pbc_window.geojson"), "--outside", "keep")
    first, *later = bench.fit(bench.checks("pbc.csv"), "case ~ 1", *window, runs=4)
    peer = "sparr: adaptive, asymptotic contours, a plot"
    ours = median(later or [first])
    row = compared("pbc, 3,781 records", ours, peer, bench.sparr, 1 / 1.5)
    same = partial(Cost, **row["theirs"]) if row["theirs"] else bench.sparr
    quick = partial(bench.sparr, "quick")
    return [
        row,
        compared("The same", ours, "The same with `davies.baddeley = 0.05`", quick, None),
        compared("The same, the first time", first, "sparr, as in the first row", same, 1 / 2.5),
    ]


def pbc_999(bench: Bench) -> list[dict]:
    table, replicates = bench.checks("pbc.csv"), bench.size(999, 9)
    ours = bench.fit(table, "case ~ 1", "--replicates", replicates, runs=2)[-1]
    theirs = partial(bench.satscan, table, replicates)
    return [compared("pbc, 999 replicates", ours, "SaTScan, Bernoulli", theirs, 1)]


def paper_999(bench: Bench) -> list[dict]:
    table = bench.saved(towns(bench.size(10_549, 500)))
    replicates = bench.size(999, 9)
    first, *later = bench.fit(table, NINE_TERMS, "--replicates", replicates, runs=4)
    theirs = partial(bench.satscan, table, replicates)
    work = "10,549 records, 9 covariates, 999 replicates"
    return [compared(work, median(later or [first]), "SaTScan, without covariates", theirs, 20)]


def scan_pbc(bench: Bench) -> list[dict]:
    table, replicates = bench.checks("pbc.csv"), bench.size(999, 9)
    ours = bench.scan(table, "--formula", "case ~ 1", "--replicates", replicates)
    theirs = partial(bench.satscan, table, replicates)
    return [compared("`scan` of pbc, 999 replicates", ours, "SaTScan, Bernoulli", theirs, 4)]


def prospective(bench: Bench, places: int, cases: int, runs: int) -> tuple[Cost, Callable]:
    """Our cost on a line list of 90 days, with clusters of up to 14, and how to get SaTScan's."""
    points, place, day = line_list(np.random.default_rng(0), places, cases, 90)
    table = bench.saved(pd.DataFrame({"x": points[place, 0], "y": points[place, 1], "day": day}))
    replicates, folder = bench.size(999, 9), bench.new_folder()
    ours = bench.scan(table, "--time", "day", "--recent", 14, "--replicates", replicates, runs=runs)
    limits = {"days": 90, "MaxTemporalSize": 14, "MonteCarloReps": replicates}
    flags = satscan_flags(folder, points, place, day, 89, **limits)
    return ours, partial(run_satscan, flags, folder / "out.txt")


def scan_recent(bench: Bench) -> list[dict]:
    ours, theirs = prospective(bench, bench.size(2000, 50), bench.size(5000, 200), runs=3)
    work = "`scan` of 5,000 cases at 2,000 places, 90 days, the last 14"
    return [compared(work, ours, "SaTScan, prospective permutation", theirs, 10)]


def line_list_100k(bench: Bench) -> list[dict]:
    tenth, whole = (
        prospective(bench, size, size, runs=1)[0]
        for size in (bench.size(10_000, 100), bench.size(100_000, 1000))
    )
    work = "The same `scan` of 100,000 cases"
    row = compared(work, whole, "Ours, on a tenth of the cases", lambda: tenth, 1 / 12)
    return [row | {"target": f"{row['target']}, and 2 GB", "met": row["met"] and whole.peak_gb < 2}]


def against_release(bench: Bench, work: str, *arguments: object, cpu: bool = False) -> list[dict]:
    """A check that a kind of table has not become slower. The two take turns, for equal noise."""
    trees = (ROOT, bench.release) * bench.size(3, 1)
    costs = [bench.fit(*arguments, tree=tree)[0] for tree in trees]
    ours, theirs = median(costs[::2]), median(costs[1::2])
    return [compared(work, ours, f"Release {RELEASE}", lambda: theirs, NO_SLOWER, cpu)]


def fmd(bench: Bench) -> list[dict]:
    table = pd.read_csv(bench.checks("fmd.csv"))
    days = np.random.default_rng(0).integers(table["t"].min(), table["t"].max() + 1, len(table))
    table["t"] = table["t"].fillna(pd.Series(days))
    few = ("--replicates", 1, "--bandwidth", 8, "--time-bandwidth", 30) if bench.tiny else ()
    work = "fmd in space and time, controls at random dates"
    return against_release(bench, work, bench.saved(table), "case ~ 1", "--time", "t", *few)


def narrow(bench: Bench) -> list[dict]:
    table = bench.saved(towns(bench.size(20_000, 500), rural=0))
    options = ("--bandwidth", WIDTH / bench.size(500, 10), "--replicates", bench.size(199, 2))
    work = "20,000 clustered records, bandwidth 1/500 of the width"
    return against_release(bench, work, table, "case ~ v0", *options, cpu=True)


def factor(bench: Bench) -> list[dict]:
    table = bench.saved(towns(bench.size(20_000, 500), levels=bench.size(LEVELS, 5)))
    options = ("case ~ v0 + C(level)", "--replicates", bench.size(199, 2))
    work = "20,000 records, a factor of 300 levels"
    return against_release(bench, work, table, *options, cpu=True)


def refusal(bench: Bench) -> list[dict]:
    command = ("fit", bench.saved(towns(500)), "--formula", "case ~ absent", "--out")

    def refuse(tree: Path, *flags: str) -> tuple[Cost, str]:
        python = (sys.executable, *flags, "-m", "kernrisk")
        return run(*python, *command, bench.new_folder(), status=2, PYTHONPATH=tree / "src")

    imports = refuse(ROOT, "-X", "importtime")[1].splitlines()
    waited = {"jax", "kernrisk.model.fitting"} & {line.split("|")[-1].strip() for line in imports}
    work, peer = "Refusing a formula with an unknown column", f"Release {RELEASE}"
    row = compared(work, refuse(ROOT)[0], peer, lambda: refuse(bench.release)[0], NO_SLOWER)
    return [row | {"target": "no import of JAX or of the model", "met": not waited}]


def two_million(bench: Bench) -> list[dict]:
    tenth, whole = (
        bench.fit(bench.saved(towns(rows)), NINE_TERMS, "--time", "t")[0]
        for rows in (bench.size(200_000, 500), bench.size(2_000_000, 5000))
    )
    work = "2 million records in space and time"
    row = compared(work, whole, "Ours, on a tenth of the records", lambda: tenth, 1 / 12)
    return [row | {"target": f"{row['target']}, and 4 GB", "met": row["met"] and whole.peak_gb < 4}]


def make_full(bench: Bench) -> list[dict]:
    summary = ROOT / "results" / "open" / "summary.json"
    if not (summary.exists() and json.loads(summary.read_text())["bags"] == 100):
        raise Unavailable("run make full first")

    def release() -> Cost:
        raise Unavailable("the release would need a full build of its own")

    # The first run brings up to date whatever is not.
    ours = [run("make", "-C", ROOT, "full")[0] for _ in range(2)][-1]
    return [compared("`make full` with nothing to do", ours, f"Release {RELEASE}", release, None)]


Rows = dict[str, Callable[[Bench], list[dict]]]
_BESIDE_PEERS = (pbc, pbc_999, paper_999, scan_pbc, scan_recent, line_list_100k)
ROWS: Rows = {row.__name__: row for row in (*_BESIDE_PEERS, fmd, narrow, factor, refusal)}
LONG_ROWS: Rows = {row.__name__: row for row in (make_full, two_million)}


def markdown(rows: list[dict]) -> str:
    lines = ["| Work | Ours | Memory | Peer | Its time | Its time over ours |", "|---" * 6 + "|"]
    for row in rows:
        key, unit = ("cpu_seconds", "CPU s") if row["cpu"] else ("seconds", "s")
        cells = [row["work"], f"{row['ours'][key]:.1f} {unit}", f"{row['ours']['peak_gb']:.1f} GB"]
        if row["theirs"]:
            cells += [row["peer"], f"{row['theirs'][key]:.1f} {unit}", f"**{row['ratio']:.3g}**"]
        else:
            cells += [row["peer"], f"not measured: {row['absent']}", ""]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)
