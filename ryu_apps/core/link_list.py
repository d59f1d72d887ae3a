"""The links as JSON. A large mesh's are rendered a few at a time, so that no read stalls."""

from pydantic_core import to_json

from ryu_apps.core.controller import Controller
from ryu_apps.core.sensing.rounds import PROBES_A_SECOND
from ryu_apps.core.state.members import Leg
from ryu_apps.core.views import link_view

MOST_FRESH_LINKS = 1000
PERIOD_S = 0.2
RENEWED, ADDED = int(PROBES_A_SECOND * PERIOD_S), 500  # in one period
_Key = tuple[tuple[str, int, str], bool]  # a link, and whether it fades, which must show at once


class LinkList:
    def __init__(self, core: Controller) -> None:
        self._core, self._mesh = core, core.world.mesh
        self._texts: dict[_Key, bytes] = {}
        self._every: list[_Key] = []
        self._due: list[_Key] = []
        self._version = -1
        core.world.clock.every(PERIOD_S, self._renew_some)

    def text(self) -> bytes:
        keys = self._keys()
        kept = self._texts if len(keys) > MOST_FRESH_LINKS else {}
        self._texts = {key: kept.get(key) or self._render(key) for key in keys}
        threshold = to_json(self._core.world.scenario.radio.snr_threshold_db)
        links = b",".join(self._texts.values())
        return b'{"links":[%s],"snr_threshold_db":%s}\n' % (links, threshold)

    def _keys(self) -> list[_Key]:
        if self._version != self._mesh.links_version:
            self._version = self._mesh.links_version
            self._every = [(link, link[::2] in self._mesh.weak) for link in self._mesh.links()]
        return self._every

    def _render(self, key: _Key) -> bytes:
        return to_json(link_view(self._core, Leg(*key[0])))

    def _renew_some(self) -> None:
        """At the pace at which they are probed, and faster while many have no text."""
        links = len(self._mesh.peers) // 2
        if links <= MOST_FRESH_LINKS:
            self._texts, self._due = {}, []
            return
        if not self._due:
            self._due = list(self._keys())
            self._texts = {key: self._texts[key] for key in self._due if key in self._texts}
        number = ADDED if links - len(self._texts) > ADDED else RENEWED
        for key in self._due[-number:]:
            if Leg(*key[0]) in self._mesh.peers:
                self._texts[key] = self._render(key)
        del self._due[-number:]
