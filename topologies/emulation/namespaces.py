"""This opens sockets that live in another network namespace."""

import ctypes
import os
import socket

_CLONE_NEWNET = 0x40000000


def _enter(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def socket_in(namespace: str, family: int, kind: int, protocol: int = 0) -> socket.socket:
    """Open a socket in this network namespace."""
    with open("/proc/thread-self/ns/net") as home, open(namespace) as there:
        _enter(there.fileno())
        try:
            return socket.socket(family, kind, protocol)
        finally:
            _enter(home.fileno())
