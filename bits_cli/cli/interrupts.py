"""Turning SIGTERM and Ctrl-C into an exception, so that every `finally` runs."""

import signal
import sys
from types import FrameType
from typing import Any

_received: list[int] = []


class Interrupted(BaseException):
    def __init__(self, signal_number: int) -> None:
        self.exit_code = 128 + signal_number


def listen() -> None:
    def stop(signal_number: int, frame: FrameType | None) -> None:
        _received.append(signal_number)
        if not _is_in_llvm(frame):
            raise_if_interrupted()

    def report_unraisable(details: Any) -> None:
        if not isinstance(details.exc_value, Interrupted):
            sys.__unraisablehook__(details)

    sys.unraisablehook = report_unraisable
    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As nohup leaves it.
        signal.signal(signal.SIGHUP, stop)


def _is_in_llvm(frame: FrameType | None) -> bool:
    """An exception there leaves a kernel half loaded, and the process can then crash."""
    while frame and not frame.f_globals.get("__name__", "").startswith("llvmlite."):
        frame = frame.f_back
    return frame is not None


def raise_if_interrupted() -> None:
    """Also called between steps, for a signal that came inside LLVM, or was lost in a callback from C."""
    if _received:
        raise Interrupted(_received[0])
