"""The rules by which multicast streams enter the mesh."""

from collections.abc import Mapping
from functools import partial

from ryu_apps.core.model import HostPair, State, Uav
from ryu_apps.core.model.flows.activity import RuleCounter
from ryu_apps.core.model.messages import SetSource, SourceRule
from ryu_apps.core.switches.channels import Channels

REFUSAL_S = 5.0  # before a switch that refused a rule is asked again


class SourceRules:
    """The source rules in place. A stream is named by its source and its group."""

    def __init__(self, state: State, channels: Channels) -> None:
        self._state = state
        self._channels = channels
        self.in_place: dict[HostPair, dict[str, SourceRule]] = {}  # by stream and UAV
        self._counters: dict[tuple[HostPair, str], RuleCounter] = {}

    def on_table(self, uav: Uav, rules: Mapping[HostPair, tuple[SourceRule, int]]) -> None:
        """Note the source rules that a switch's table holds, each with the packets it counted."""
        now = self._state.now
        for pair in [pair for pair in self.in_place if pair not in rules]:
            self._note(uav.id, pair, None)
        for pair, (rule, packets) in rules.items():
            self._note(uav.id, pair, rule)
            old = self._counters.get((pair, uav.id))
            since = old.since if old and old.packets == packets else now
            self._counters[pair, uav.id] = RuleCounter(packets, since, now)

    def _note(self, uav: str, pair: HostPair, rule: SourceRule | None) -> None:
        rules = self.in_place.setdefault(pair, {})
        if rule:
            rules[uav] = rule
        else:
            rules.pop(uav, None)
            self._counters.pop((pair, uav), None)
        if not rules:
            del self.in_place[pair]

    def forget_gone(self) -> None:
        """Forget the rules of switches that have left the mesh. One that returns is read anew."""
        for pair, rules in list(self.in_place.items()):
            for uav in [uav for uav in rules if self._state.mesh.is_out_of_reach(uav)]:
                self._note(uav, pair, None)

    def rule(self, uav: str, pair: HostPair) -> SourceRule | None:
        """Return the rule that a switch has for a stream."""
        return self.in_place.get(pair, {}).get(uav)

    def idle_s(self, uav: str, pair: HostPair) -> float:
        """Return the time for which a rule has been seen to count nothing."""
        counter = self._counters.get((pair, uav))
        return counter.read_at - counter.since if counter else 0.0

    async def set(self, uav: str, pair: HostPair, rule: SourceRule | None) -> bool:
        """Give a switch this rule, or none, and say whether that is now in effect."""
        state = self._state
        old = self.rule(uav, pair)
        if old == rule:
            return True
        if old and rule and old[:2] != rule[:2] and not await self.set(uav, pair, None):
            return False  # the new rule would match other packets, and so not replace the old one
        if not state.mesh.uavs[uav].ready:
            return False
        port_mac = state.mesh.mac_of((uav, rule.port)) if rule else b""
        mod = partial(SetSource, pair=pair, rule=rule, port_mac=port_mac)
        outcome = await self._channels.send_now(self._channels.by_uav[uav], [mod])
        if outcome.status == "done":
            self._note(uav, pair, rule)
            await state.loop.sleep(state.settings.drain_s)
        elif outcome.status == "refused":
            text = f"{uav} refuses the rules for multicast: {outcome.detail}"
            state.outbox.warn("switch_error", text, uav=uav)
            await state.loop.sleep(REFUSAL_S)
        return outcome.status == "done"
