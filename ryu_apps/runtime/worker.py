"""The solver process, which turns snapshots into plans until its socket is closed."""

import gc
import pickle
import socket
import sys
from contextlib import suppress

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import make_plan
from topologies.generator import generate
from topologies.layout import lay_out


def main() -> None:
    """Load the solvers, say so with one byte, and then serve the socket that the argument names."""
    make_plan(snapshot_of(lay_out(generate(60, 100, 16))))  # so that the first real plan is quick
    gc.freeze()
    gc.disable()  # collections would fall within a plan, while UAVs hover
    with (
        suppress(EOFError, OSError),
        socket.socket(fileno=int(sys.argv[1])).makefile("rwb") as pipe,
    ):
        pipe.write(b"!")
        pipe.flush()
        while True:
            pickle.dump(make_plan(pickle.load(pipe)), pipe)
            pipe.flush()
            gc.collect()


if __name__ == "__main__":
    main()
