"""Each Python that a test starts loads this, which copies internal errors to a file."""

import os
import sys


class Watchdog:
    """It waits for the app's import, for `logging` must not load before eventlet has patched it."""

    @staticmethod
    def find_spec(name, *_):
        if name == "ryu_apps.runtime.journal":
            sys.modules["logging"].getLogger("handover").addFilter(copy_errors)


def copy_errors(record):
    if record.getMessage().startswith("Internal error"):
        with open(os.environ["TEST_INTERNAL_ERRORS"], "a") as file:
            print(record.getMessage(), file=file)
    return True


sys.meta_path.insert(0, Watchdog)
