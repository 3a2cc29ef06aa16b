"""Bags on a dask.distributed cluster. Workers need kernrisk, but no data and no shared disk."""

from concurrent.futures import CancelledError

from distributed import Client, Future, KilledWorker, wait
from tqdm import tqdm

from kernrisk import model
from kernrisk.base.errors import BuildError, InputError
from kernrisk.pipeline import bagfile
from kernrisk.pipeline.bag import BagTask, fit_bag
from kernrisk.pipeline.plan import Plan

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
# Results wait in the workers' memory until they are fetched, so few bags are out at a time.
_BAGS_PER_THREAD = 2


def fit_remotely(task: BagTask, revision: int) -> bytes:
    """The content of a bag file. Dask gives each task a thread, so it takes no more."""
    if revision != model.REVISION:
        raise RuntimeError("this worker has another version of kernrisk than the client")
    return bagfile.encode(fit_bag(task, threads=1))


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None


def _collect(client: Client, plan: Plan, waiting: list[int], progress: tqdm) -> None:
    running: dict[Future, int] = {}
    while waiting or running:
        threads = sum(client.nthreads().values())
        progress.set_postfix_str("" if threads else "waiting for workers", refresh=not threads)
        while waiting and len(running) < _BAGS_PER_THREAD * max(1, threads):
            index = waiting.pop(0)
            name = f"bag-{plan.key}-{index}"
            running[client.submit(fit_remotely, plan.task(index), model.REVISION, key=name)] = index
        try:
            done = wait(list(running), _POLL_SECONDS, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            continue
        for future in done:
            bagfile.write_bag(future.result(), plan.path(running.pop(future)))
            future.release()
            progress.update()


def run_on_cluster(plan: Plan, indices: list[int], address: str, progress: tqdm) -> None:
    """Make the bags in `indices`. The scheduler hands a lost worker's bags to the others."""
    with _connect(address) as client, client.as_current():
        try:
            _collect(client, plan, list(indices), progress)
        except InputError:
            raise
        except (CancelledError, ImportError, KilledWorker, OSError, RuntimeError) as error:
            raise BuildError(
                f"The cluster at {address} failed with {type(error).__name__}: {error}\n"
                "Each worker needs the same kernrisk as this machine, and 2 GB for each thread. "
                "Finished bags are kept, and the next run resumes from them."
            ) from error
