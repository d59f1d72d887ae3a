"""The watching of a retirement to its end."""

import time
from typing import Any

from uavctl import output
from uavctl.client import Client, Unreachable, segment
from uavctl.errors import JobFailed

RESTART_S = 30  # that a controller may be away, before we give up on it


def follow(client: Client, retirement: dict[str, Any], as_json: bool) -> None:
    """Show a retirement's progress, and raise an error unless every UAV is released."""
    name = retirement["id"]
    heard_at = time.monotonic()
    told: set[str] = set()
    while True:
        news = [f"{name}: {retirement['state']}"]
        news += [
            f"{b['uav']}: {b['reason']}"
            for b in (*retirement["blocked"], *retirement.get("waiting_for", ()))
        ]
        news[1:1] = [
            f"{r['uav']} released after {r['time_ms']:.0f} ms" for r in retirement["released"]
        ]
        for line in news:
            if line not in told:
                told.add(line)
                output.say(line)
        if retirement["state"] not in ("waiting", "running"):
            break
        try:
            retirement = client.get(f"/v1/retirements/{segment(name)}?wait=0.25")
            heard_at = time.monotonic()
        except Unreachable:
            if time.monotonic() - heard_at > RESTART_S:
                raise
            time.sleep(0.5)
    (output.print_json if as_json else output.print_retirement)(retirement)
    if retirement["state"] != "done":
        raise JobFailed(
            f"{name} {retirement['state']}: not all UAVs are released; `uavctl retry {name}`"
        )
    forced = output.missing_evidence(retirement["released"])
    if safe := [uav for uav in retirement["uavs"] if uav not in forced]:
        output.say(f"Safe to switch off: {', '.join(safe)}")
    if forced:
        output.say(f"Released by force, and not known to be safe: {', '.join(forced)}")
