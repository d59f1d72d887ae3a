"""The entry point of `ryu-manager` and `uavctl controller`, in a fresh process."""

import os
import sys
import warnings


def main() -> None:
    """Let eventlet patch the standard library, and only then load the framework and run it."""
    # eventlet, Ryu and their dependencies announce their own age at every start.
    warnings.filterwarnings("ignore", message=r"(?s).*deprecat")
    warnings.filterwarnings("ignore", category=DeprecationWarning)
    if os.path.basename(sys.argv[0]) == "ryu-manager":
        os.environ["UAV_FRAMEWORK"] = "ryu"
    import eventlet

    eventlet.monkey_patch(all=True, thread="--enable-debugger" not in sys.argv)
    from ryu_apps.openflow.framework import run_manager

    run_manager(sys.argv[1:])


if __name__ == "__main__":
    main()
