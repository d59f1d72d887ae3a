"""The table of all periodic work in the core."""

from collections.abc import Awaitable, Callable
from functools import partial

from ryu_apps.core.loop import Loop
from ryu_apps.core.model import State
from ryu_apps.core.parts import Parts
from ryu_apps.core.retirement.spares import activate_spares_in_use
from ryu_apps.planning.stranding import summary
from topologies.words import counted

Job = Callable[[], Awaitable[None] | None]
AFTER_ERROR_S = 0.05
DIAGNOSED_A_SECOND = 2000  # flows; a larger mesh is looked over less often


def periodic_timers(state: State, parts: Parts) -> list[tuple[float, Job]]:
    """Return each job, with the seconds from the end of one run to the start of the next."""
    timers: list[tuple[float, Job]] = [
        (0.0, parts.reconciler.review_queued),  # these two wait for their work
        (0.0, parts.flow_status.announce_moves),
        (0.05, parts.reconciler.review_if_mesh_changed),
        (0.05, parts.keepalives.send_due),
        (0.05, parts.table_sync.audit),
        (0.05, parts.lifelines.update),
        (0.05, parts.protection.update),
        (0.05, parts.standing.update),
        (0.05, partial(activate_spares_in_use, state)),
        (0.05, partial(_end_recovery, state)),
        (0.1, parts.storage.save_some),
        (0.1, parts.arp_responder.update),
        (0.1, parts.control_flows.update),
        (0.1, parts.user_data.update),
        (0.1, parts.budget.update),
        (0.1, parts.streams.update),
        (0.1, parts.bundles.update),
        (0.25, parts.switch_events.drop_silent_switches),
        (0.25, parts.hosts.search_from_spares),
        (0.25, parts.uplinks.drop_silent),
        (0.25, parts.gateways.update),
        (0.25, parts.flow_activity.poll),
        (0.5, parts.quality.count_probes),
        (0.5, partial(_diagnose, state, parts)),
        (1.0, parts.delivery.check),
        (1.0, parts.quality.update_costs),
        (1.0, parts.link_health.update),
        (1.0, parts.load.measure),
        (1.0, parts.reconciler.retry_blocked),
        (1.0, parts.reoptimiser.look_for_gains),
        (1.0, parts.broadcasts.reset_rates),
        (1.0, parts.streams.reset_rates),
        (1.0, parts.flood_guard.reset),
        (1.0, parts.telemetry.batteries.warn_of_silence),
        (10.0, parts.discovery.forget_old),
        (10.0, parts.reconciler.forget_old_obstacles),
        (10.0, parts.protection.delete_unused_tunnels),
        (15.0, parts.hosts.refresh),
        (60.0, parts.markers.forget_old),
        (60.0, parts.frame_sizes.forget_old),
    ]
    if parts.launches:
        timers.append((0.1, parts.launches.update))
    return timers


async def repeat(loop: Loop, period_s: float, job: Job) -> None:
    """Run a job for ever. An error ends only the run in which it was raised."""
    name = getattr(job, "func", job).__qualname__
    pause_s = period_s
    while True:
        await loop.sleep(pause_s)
        pause_s = max(period_s, AFTER_ERROR_S)
        with loop.containing(name):
            if (waiting := job()) is not None:
                await waiting
            pause_s = period_s


async def _diagnose(state: State, parts: Parts) -> None:
    parts.flow_status.update()
    parts.alerts.update()
    await state.loop.sleep(len(state.flows.by_id) / DIAGNOSED_A_SECOND)


def _end_recovery(state: State) -> None:
    if state.recovery.end_if_due():
        missing = state.recovery.missing()
        absent = f"; not back yet: {summary(missing)}" if missing else ""
        flows = counted(len(state.flows.by_id), "flow")
        state.outbox.notify("recovered", f"Took over {flows}{absent}")
