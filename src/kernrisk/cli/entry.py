"""The `kernrisk` command."""

import atexit
import gc
import os
import sys
import warnings
from importlib import metadata
from typing import Annotated, Any

import typer

from kernrisk.base.errors import BuildError, InputError, KernriskWarning
from kernrisk.base.interrupts import end_quietly_on_interrupt
from kernrisk.base.workers import cache_compiled_code
from kernrisk.cli.fit import fit
from kernrisk.cli.run import run
from kernrisk.cli.scan import scan

app = typer.Typer(
    help="Kernel logistic regression for residual risk in space and time.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
app.command()(run)
app.command()(fit)
app.command()(scan)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"kernrisk {metadata.version('kernrisk')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    cache_compiled_code()


def _print_own_warnings_plainly() -> None:
    standard = warnings.formatwarning

    def plain(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> str:
        own = issubclass(category, KernriskWarning)
        return f"Warning: {message}\n" if own else standard(message, category, *where, **more)

    warnings.formatwarning = plain


def main() -> None:
    """Exit with 2 for a fault in the input, with 1 for a run that failed, 130 on Ctrl-C."""
    end_quietly_on_interrupt()
    _print_own_warnings_plainly()
    # The commands share out the cores themselves, and idle BLAS threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Python would otherwise search all that was imported for garbage, just before it exits.
    atexit.register(gc.freeze)
    try:
        app()
    except (InputError, BuildError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
