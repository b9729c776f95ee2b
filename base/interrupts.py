"""Not losing Ctrl-C.

Python drops an exception that is raised in a finaliser or in a callback from C. Loading a kernel runs
hundreds of those, so an interrupt at that moment would be printed and forgotten.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_AGAIN_SECONDS = 0.02


@contextmanager
def heeding_interrupts() -> Iterator[None]:
    """Meanwhile, send a dropped Ctrl-C again."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = sys.unraisablehook

    def dropped(event: Any) -> None:
        if event.exc_type is KeyboardInterrupt:
            threading.Timer(_AGAIN_SECONDS, _interrupt, [threading.get_ident()]).start()
        else:
            previous(event)

    sys.unraisablehook = dropped
    try:
        yield
    finally:
        sys.unraisablehook = previous


def _interrupt(thread: int) -> None:
    if hasattr(signal, "pthread_kill"):  # unlike a simulated signal, this also ends a wait
        signal.pthread_kill(thread, signal.SIGINT)
    else:
        _thread.interrupt_main()
