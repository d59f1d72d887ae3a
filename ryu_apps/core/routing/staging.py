"""Staging: a cordoned UAV's rules, put on its spare ahead of the retirement."""

from ryu_apps.core.model import Action, Flow, Host, State
from ryu_apps.core.routing.trace import actions_along
from ryu_apps.planning.routing import Path


class Staging:
    """The staged UAVs, and the rules that their spares should have."""

    def __init__(self, state: State) -> None:
        self._mesh = state.mesh
        self._flows = state.flows
        self._spares: dict[str, str] = {}

    def update(self) -> None:
        """List the staged UAVs anew, and review the flows of those that are or were staged."""
        spares = {}
        for name, uav in self._mesh.uavs.items():
            is_staged = uav.staged and uav.state == "cordoned"
            if is_staged and (spare := self._mesh.spare_of(name)):
                spares[name] = spare.id
        for name in {**self._spares, **spares}:
            self._flows.review(self._flows.holders[name])
        self._spares = spares

    def rules(self, flow: Flow, path: Path, target: Host) -> dict[str, Action]:
        """Return the rules that a flow on this path should have on spares."""
        if self._spares.keys().isdisjoint(path):
            return {}
        later = tuple(self._spares.get(uav, uav) for uav in path)
        if later[-1] not in target.ports or not self._mesh.graph.is_path(later):
            return {}
        rules = actions_along(self._mesh, flow.rules, later, target)
        return {uav: rules[uav] for uav in later if uav not in path and self._mesh.uavs[uav].ready}
