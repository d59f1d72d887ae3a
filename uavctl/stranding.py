"""The refusal of a scenario whose retirement would strand something."""

from ryu_apps.planning.snapshot import Snapshot
from ryu_apps.planning.stranding import spare_advice, summary
from uavctl.errors import JobFailed


def refuse_stranding(snapshot: Snapshot) -> None:
    """Raise `JobFailed` if the retirement would strand anything, and say what would help."""
    if snapshot.stranded:
        advice = spare_advice(snapshot.graph, snapshot.powers_w)
        has_all_spares = snapshot.graph.replacements.keys() >= snapshot.powers_w.keys()
        otherwise = "" if has_all_spares else ", or set `spares: auto`"
        raise JobFailed(f"{summary(snapshot.stranded)}. {advice}{otherwise}.")
