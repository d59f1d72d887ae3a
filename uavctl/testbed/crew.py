"""The ground crew switches off the UAVs that are released, and launches awaited spares."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

from topologies.emulation.machine import EmulationError
from topologies.emulation.mesh import EmulatedMesh
from topologies.fields import InputError
from uavctl.client import Client, Unreachable
from uavctl.errors import JobFailed

log = logging.getLogger(__name__)


class Crew:
    """A context manager. With a `fleet` in the scenario, it flies the launches that are called."""

    def __init__(self, mesh: EmulatedMesh, client: Client) -> None:
        self._mesh = mesh
        self._client = client
        self.switched_off: set[str] = set()
        self.switches_off = True  # or released UAVs stay on
        self.grounded: list[str] = []
        self.on_launch: Callable[[str, str], None] = lambda spare, post: None
        self._arrivals: dict[str, tuple[float, str]] = {}  # of each spare: when, and beside whom
        self._listening, self._stirred, self._done = (threading.Event() for _ in range(3))
        self._hands = threading.Lock()
        self._worker = threading.Thread(target=self._work, daemon=True)

    def __enter__(self) -> "Crew":
        threading.Thread(target=self._listen, daemon=True).start()
        self._worker.start()
        if not self._listening.wait(10):
            raise JobFailed("the controller's event stream does not open")
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._stirred.set()
        self._worker.join()

    def _listen(self) -> None:
        """Nothing slow happens here: the sooner the cut, the more a loss count of zero means."""
        while not self._done.is_set():
            for event in self._client.events():
                self._listening.set()
                if event["event"] == "released":
                    self._switch_off(event["uav"])
                if event["event"] == "launch" and event["uav"]:
                    self._call(event)
                if event["event"] in ("open", "retirement") and event.get("state") != "running":
                    self._stirred.set()
            self._done.wait(0.05)

    def _call(self, launch: dict[str, Any]) -> None:
        self._arrivals[launch["spare"]] = launch["on_station_by"], launch["uav"]
        for at, act in (
            (launch["launch_by"], partial(self.on_launch, launch["spare"], launch["post"])),
            (launch["on_station_by"] + 0.001, self._stirred.set),
        ):
            timer = threading.Timer(at - time.time(), act)
            timer.daemon = True
            timer.start()

    def _switch_off(self, uav: str) -> None:
        with self._hands:
            if (
                self.switches_off
                and uav in self._mesh.bridges
                and uav not in self.switched_off
                and not self._done.is_set()
            ):
                self._mesh.switch_off(uav)
                self.switched_off.add(uav)

    def _work(self) -> None:
        while self._stirred.wait() and not self._done.is_set():
            self._stirred.clear()
            try:
                self._catch_up()
            except Unreachable:
                continue  # the stream opens again when the controller is back
            except (JobFailed, InputError, EmulationError) as error:
                log.warning("the ground crew failed: %s", error)

    def _catch_up(self) -> None:
        uavs = {uav["id"]: uav for uav in self._client.get("/v1/uavs")["uavs"]}
        retirements = self._client.get("/v1/retirements")["retirements"]
        for name, uav in uavs.items():
            if uav["state"] == "released":  # perhaps while the stream was broken
                self._switch_off(name)
        if any(retirement["state"] == "running" for retirement in retirements):
            return  # rewiring would hold up the neighbours, so it waits
        for name in sorted(self.switched_off - set(self.grounded)):
            self._mesh.ground(name)
            self.grounded.append(name)
        for spare, (at, uav) in sorted(self._arrivals.items(), key=lambda item: item[1]):
            if at <= time.time():
                del self._arrivals[spare]
                self._fly(spare, uavs[spare]["dpid"], uav)
        served = set()
        for retirement in () if self._mesh.layout.scenario.fleet else retirements:
            for name in retirement["uavs"] if retirement["state"] == "waiting" else ():
                spare = retirement["replacements"].get(name)
                needs_one = spare not in self._mesh.bridges or spare in self.grounded
                if needs_one and name not in served and uavs[name]["state"] != "released":
                    served.add(name)
                    self._launch(spare, name, uavs)

    def _launch(self, spare: str | None, uav: str, uavs: dict[str, Any]) -> None:
        spare = spare or next(name for n in count(1) if (name := f"spare-{n}") not in uavs)
        if spare not in uavs:
            taken = {other["dpid"] for other in uavs.values()}
            uavs[spare] = {"dpid": next(dpid for dpid in count(1) if dpid not in taken)}
        self._client.post("/v1/spares", {"id": spare, "replaces": uav, "dpid": uavs[spare]["dpid"]})
        self._fly(spare, uavs[spare]["dpid"], uav)

    def _fly(self, spare: str, dpid: int, uav: str) -> None:
        if spare in self.grounded:
            self.grounded.remove(spare)
            self.switched_off.discard(spare)
        elif spare in self._mesh.bridges:
            return  # a scenario's own spare, which has been there all along
        self._mesh.launch(spare, dpid, uav)
