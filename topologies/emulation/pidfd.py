"""Linux's calls on process descriptors, which some builds of Python leave out."""

import ctypes
import os

_SEND_SIGNAL = 424
_OPEN = 434
_GET_FD = 438  # since Linux 5.6
_LIBC = ctypes.CDLL(None, use_errno=True)


def _call(*arguments: int) -> int:
    result: int = _LIBC.syscall(*map(ctypes.c_long, arguments))
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def open_process(pid: int) -> int:
    """Return a descriptor of a process."""
    return _call(_OPEN, pid, 0)


def send_signal(process: int, number: int) -> None:
    """Signal the process of this descriptor, which may also be its open folder in /proc."""
    _call(_SEND_SIGNAL, process, number, 0, 0)


def copy_descriptor(process: int, descriptor: int) -> int:
    """Return a copy of one of another process's descriptors."""
    return _call(_GET_FD, process, descriptor, 0)
