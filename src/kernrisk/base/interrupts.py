"""Ctrl-C ends the command without a traceback, whatever it is doing.

The package imports this first of all, since its own imports may be interrupted too. So it uses
only modules that Python has already loaded: even `signal`, which wraps `_signal`, takes a while.
"""

import _signal as signal
import os
import sys

_INTERRUPTED = 128 + signal.SIGINT


def _interrupt(*_: object) -> None:
    # An interrupted import may come back as another error, or be swallowed by a finaliser.
    sys.excepthook = lambda kind, *_: None if kind is KeyboardInterrupt else os._exit(_INTERRUPTED)
    sys.unraisablehook = lambda _: os._exit(_INTERRUPTED)
    raise KeyboardInterrupt


def end_quietly_on_interrupt() -> None:
    """A process that was told to ignore Ctrl-C, or has a handler of its own, is left alone."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)


class interrupts_held:
    """Ctrl-C waits until the block ends, and never reaches a process that is started within it."""

    def __enter__(self) -> None:
        if hasattr(signal, "pthread_sigmask"):
            self._before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})

    def __exit__(self, *_: object) -> None:
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_SETMASK, self._before)


def _is_the_command() -> bool:
    program = os.path.basename(sys.argv[0]) if sys.argv else ""  # noqa: PTH119  (pathlib is slow)
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)] in ("kernrisk", "-mkernrisk")
    return program in ("kernrisk", "kernrisk.exe")


if _is_the_command():
    end_quietly_on_interrupt()
