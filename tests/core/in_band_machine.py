"""The same sequences, with the control channels carried by the fake mesh itself."""

import networkx as nx

from tests.core.machine import Handovers
from tests.fakes.in_band import InBandNetwork


class InBandHandovers(Handovers):
    make_network = InBandNetwork
    last_proofs_s = 20

    def settle(self):
        self.net.run(20)
        if any(s.alive and not self.net.can_talk(s) for s in self.net.switches.values()):
            self.net.run(45)  # until both ends have given up a connection that is half open

    def under_control(self, graph):
        """Every switch that has a way to the ground station must have found it."""
        ground = self.net.switches[self.net.ground]
        joined = nx.node_connected_component(graph, ground) if ground in graph else set()
        assert [s.name for s in joined if not (s.conn and self.net.can_talk(s))] == []
        return joined
