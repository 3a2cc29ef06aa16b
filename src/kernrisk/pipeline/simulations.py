"""The stage that runs the simulation and the calibration. It needs no study."""

from dataclasses import dataclass
from pathlib import Path

from kernrisk.pipeline.settings import Size
from kernrisk.simulation import runs


@dataclass(frozen=True)
class Simulations:
    """Both studies under `root`. The calibration's size keeps its `usual` share of `datasets`."""

    root: Path
    datasets: int
    usual: Size

    def stale(self) -> dict[str, int]:
        """The size of each study that is still to be run."""
        in_proportion = self.usual.calibration_datasets * self.datasets // self.usual.datasets
        sizes = {"simulation": self.datasets, "calibration": max(2, in_proportion)}
        return {name: n for name, n in sizes.items() if not runs.is_current(self.root / name, n)}

    def run(self, jobs: int = 1) -> None:
        studies = {"simulation": runs.run_simulation, "calibration": runs.run_calibration}
        for name, datasets in self.stale().items():
            studies[name](self.root / name, datasets=datasets, jobs=jobs)
