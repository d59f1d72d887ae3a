"""Watches: temporary rules that notice packets, where no rule of a flow would count just those."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple

from ryu_apps.core.loop import Future
from ryu_apps.core.model import State
from ryu_apps.core.model import messages as m
from ryu_apps.core.switches.channels import Channel, Channels, Outcome

NOT_UNDERSTOOD = ("OFPBMC", "OFPBAC")  # OpenFlow's errors for a bad match and for a bad action


class Watch(NamedTuple):
    """One watch on one switch."""

    uav: str
    rule: m.WatchRule


@dataclass(eq=False)
class _Installed:
    channel: Channel
    number: int
    outcome: Future[Outcome]
    has_reported: bool = False
    to_mac: bytes = b""  # of the packet that it reported


class Watches:
    """The watches of all switches. Each stays for as long as any user wants it."""

    def __init__(self, state: State, channels: Channels) -> None:
        self._state = state
        self._channels = channels
        self._numbers = count()
        self._wanted: dict[object, Collection[Watch]] = {}  # by user
        self._installed: dict[Watch, _Installed] = {}

    def keep(self, user: object, watches: Collection[Watch]) -> None:
        """Have these watches in place for this user, and drop the others that it had."""
        earlier = self._wanted.pop(user, ())
        if watches:
            self._wanted[user] = watches
        for watch in earlier:
            is_kept = watch in watches or any(watch in one for one in self._wanted.values())
            if not is_kept:
                self._delete(self._installed.pop(watch, None))
        for watch in watches:
            channel = self._channels.by_uav.get(watch.uav)
            if channel and watch not in self._installed:
                number = next(self._numbers) % m.MOST_WATCHES + 1
                mod = partial(m.AddWatch, number=number, rule=watch.rule)
                outcome = self._state.loop.spawn(self._channels.send_now(channel, [mod]))
                self._installed[watch] = _Installed(channel, number, outcome)

    def _delete(self, installed: _Installed | None) -> None:
        """Delete a watch. A switch that has lost its channel loses them all when it is back."""
        if installed and installed.channel.conn in self._channels.by_conn:
            self._state.outbox.send(m.DeleteWatch(installed.channel.conn, installed.number))

    def on_report(self, report: m.WatchReport) -> None:
        """Note a report, and end its watch, lest each further packet be reported too."""
        for installed in self._installed.values():
            if installed.number == report.number and not installed.has_reported:
                installed.has_reported = True
                installed.to_mac = report.to_mac
                self._delete(installed)

    def has_reported(self, watch: Watch) -> bool:
        """Say whether a watch has reported a packet."""
        return watch in self._installed and self._installed[watch].has_reported

    def reported_mac(self, watch: Watch) -> bytes:
        """Return the MAC address to which the packet that a watch has reported was sent."""
        return self._installed[watch].to_mac

    def is_lost(self, watch: Watch) -> bool:
        """Say whether a watch has gone with its channel. It must be dropped, and kept anew."""
        installed = self._installed.get(watch)
        return installed is not None and installed.channel.conn not in self._channels.by_conn

    def is_unsupported(self, watch: Watch) -> bool:
        """Say whether the watch's switch has answered that it lacks the extensions for one."""
        installed = self._installed.get(watch)
        if installed is None or not installed.outcome.done:
            return False
        return any(error in installed.outcome.result().detail for error in NOT_UNDERSTOOD)

    async def read(self, uav: str, watches: Collection[Watch]) -> dict[Watch, tuple[int, int]]:
        """Return the number and the packets of each of these watches that the switch still has.

        A watch has another number each time that it is installed.
        """
        asked = {watch: self._installed[watch] for watch in watches if watch in self._installed}
        parts: list[m.TableReply] | None = await self._channels.ask(uav, m.ReadWatches)
        counts = {number: n for part in parts or () for number, n in part.watches.items()}
        found = {}
        for watch, one in asked.items():
            is_whole = one.outcome.done and one.outcome.result().status == "done"
            if one.has_reported or (is_whole and one.number in counts):
                packets = int(one.has_reported) if watch.rule.reports else counts[one.number]
                found[watch] = one.number, packets
            elif self._installed.get(watch) is one and not self.is_unsupported(watch):
                self._delete(self._installed.pop(watch))  # so that `keep` installs it anew
        return found
