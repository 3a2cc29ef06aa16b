"""Time kernrisk beside its peers, whole process against whole process, and print the table.

Keep the machine otherwise idle. docs/performance.md describes each row.
"""

import argparse
import platform
import sys
import tempfile
from pathlib import Path

from one_bag import bag_table, measure_bag
from processes import Unavailable
from whole_process import LONG_ROWS, ROWS, Bench, markdown

from kernrisk.base.files import write_json
from kernrisk.base.provenance import package_versions
from kernrisk.base.workers import available_cores


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main(out: Path, names: list[str], tiny: bool) -> None:
    machine = {"processor": processor(), "cores": available_cores(), "system": platform.system()}
    report: dict = {"format_version": 2, "machine": machine, "versions": package_versions()}
    rows, skipped = [], {}
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), tiny)
        for name in names:
            print(f"Measuring {name}.", file=sys.stderr, flush=True)
            if name == "bag":
                report |= measure_bag(Path(scratch), out.parent)
                continue
            try:
                rows += (ROWS | LONG_ROWS)[name](bench)
            except Unavailable as reason:
                skipped[name] = str(reason)
    write_json(report | {"tiny": tiny, "whole_process": rows, "skipped": skipped}, out)

    print(f"{machine['cores']} cores of {machine['processor']}.", "Tiny sizes." * tiny)
    tables = [
        markdown(rows) if rows else "",
        bag_table(report["targets"]) if "bag" in names else "",
    ]
    print("", *filter(None, tables), "", sep="\n\n")
    for name, reason in skipped.items():
        print(f"Skipped {name}: {reason}.")
    for row in rows:
        if row["met"] is False:
            print(f"MISSED: {row['work']} (wanted {row['target']}).")
    for name, verdict in report.get("targets", {}).items():
        if verdict["met"] is False:
            print(f"MISSED: {name} (wanted {verdict['target']}).")


if __name__ == "__main__":
    known = [*ROWS, *LONG_ROWS, "bag"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the JSON file to write")
    parser.add_argument(
        "rows", nargs="*", help=f"any of {', '.join(known)}, or all; by default {', '.join(ROWS)}"
    )
    parser.add_argument("--tiny", action="store_true", help="only check that the rows run")
    asked = parser.parse_intermixed_args()
    if unknown := set(asked.rows) - {*known, "all"}:
        parser.error(f"no row is named {', '.join(unknown)}; the rows are {', '.join(known)}")
    main(asked.out, known if "all" in asked.rows else asked.rows or list(ROWS), asked.tiny)
