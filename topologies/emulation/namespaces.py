"""Sockets and programs in a node's namespaces."""

import ctypes
import errno
import os
import socket
from contextlib import suppress
from pathlib import Path

_CLONE_NEWNET = 0x40000000
_CLONE_NEWUSER = 0x10000000
_SO_RCVBUFFORCE = 33
_setns = ctypes.CDLL(None, use_errno=True).setns


def _enter(descriptor: int, kind: int = _CLONE_NEWNET) -> None:
    if _setns(descriptor, kind):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def socket_in(namespace: str, family: int, kind: int, protocol: int = 0) -> socket.socket:
    """Open a socket in this network namespace."""
    if os.geteuid() != 0:
        return _socket_by_child(namespace, family, kind, protocol)
    with open("/proc/thread-self/ns/net") as home, open(namespace) as there:
        _enter(there.fileno())
        try:
            return socket.socket(family, kind, protocol)
        finally:
            _enter(home.fileno())


def _socket_by_child(namespace: str, family: int, kind: int, protocol: int) -> socket.socket:
    """Without root, one must enter the mesh's user namespace too, and there is no way back."""
    ours, theirs = socket.socketpair()
    with ours, theirs, open(Path(namespace).with_name("user")) as user, open(namespace) as net:
        if not (pid := os.fork()):
            status = errno.EIO
            try:
                _enter(user.fileno(), _CLONE_NEWUSER)
                _enter(net.fileno())
                opened = socket.socket(family, kind, protocol)
                socket.send_fds(theirs, [b"."], [opened.fileno()])
                status = 0
            except OSError as error:
                status = error.errno or status
            finally:
                os._exit(status)
        if failure := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
            raise OSError(failure, os.strerror(failure))
        _, (descriptor,), _, _ = socket.recv_fds(ours, 1, 1, socket.MSG_CMSG_CLOEXEC)
    return socket.socket(family, kind, protocol, descriptor)


def deepen_queue(opened: socket.socket, octets: int = 4 << 20) -> None:
    """Let a socket hold this much that it has received, or without root as much as Linux allows."""
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, octets)
    with suppress(PermissionError):
        opened.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, octets)


def entering(process: str) -> list[str]:
    """Return the start of a command that runs in the namespaces of this folder of /proc.

    With the mesh's process ids among them, the program ends when the mesh does.
    """
    options = [f"--net={process}/ns/net", f"--mount={process}/ns/mnt", f"--pid={process}/ns/pid"]
    if os.geteuid() != 0:
        options += [f"--user={process}/ns/user", "--preserve-credentials"]
    return ["nsenter", *options, "--wd=."]
