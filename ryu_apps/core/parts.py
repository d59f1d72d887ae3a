"""The parts of the core, built and connected from the lowest folder to the highest."""

from ryu_apps.core.diagnosis.alerts import Alerts
from ryu_apps.core.diagnosis.delivery import DeliveryCheck
from ryu_apps.core.diagnosis.findings import Findings
from ryu_apps.core.diagnosis.flow_status import FlowStatus
from ryu_apps.core.diagnosis.splits import Splits
from ryu_apps.core.diagnosis.tracing import Tracer
from ryu_apps.core.failover.backup_sizes import BackupSizes
from ryu_apps.core.failover.changes import Changes
from ryu_apps.core.failover.heartbeats import Heartbeats
from ryu_apps.core.failover.protection import Protection
from ryu_apps.core.failover.tunnels import Tunnels
from ryu_apps.core.failover.watched_links import WatchedLinks
from ryu_apps.core.fleet.launches import Launches
from ryu_apps.core.fleet.telemetry import Telemetry
from ryu_apps.core.handlers.flood_guard import FloodGuard
from ryu_apps.core.handlers.internal_errors import InternalErrors
from ryu_apps.core.handlers.packet_in import PacketIns
from ryu_apps.core.handlers.switch_events import SwitchEvents
from ryu_apps.core.hosts.addresses import Addresses
from ryu_apps.core.hosts.broadcast import Broadcasts
from ryu_apps.core.hosts.gateways import Gateways
from ryu_apps.core.hosts.outlets import Outlets
from ryu_apps.core.hosts.steering import Steering
from ryu_apps.core.hosts.table_miss import TableMiss
from ryu_apps.core.hosts.tracker import HostTracker
from ryu_apps.core.hosts.uplinks import Uplinks
from ryu_apps.core.inband.budget import Budget
from ryu_apps.core.inband.control_flows import ControlFlows
from ryu_apps.core.inband.control_paths import ControlPaths
from ryu_apps.core.inband.lifelines import Lifelines
from ryu_apps.core.inband.pacing import Pacing
from ryu_apps.core.inband.path_check import PathCheck
from ryu_apps.core.inband.user_data import UserData
from ryu_apps.core.links.airtime import Airtime
from ryu_apps.core.links.beacons import Beacons
from ryu_apps.core.links.discovery import Discovery
from ryu_apps.core.links.health import LinkHealth
from ryu_apps.core.links.keepalives import Keepalives
from ryu_apps.core.links.liveness import LivenessTests
from ryu_apps.core.links.load import LinkLoad
from ryu_apps.core.links.ports import Ports
from ryu_apps.core.links.positions import Positions
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import State
from ryu_apps.core.multicast.bundles import Bundles
from ryu_apps.core.multicast.listeners import Listeners
from ryu_apps.core.multicast.streams import Streams
from ryu_apps.core.packets import sign
from ryu_apps.core.probing.frame_sizes import FrameSizes
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.probing.probes import Probes
from ryu_apps.core.proof.flushes import Flushes
from ryu_apps.core.proof.readers import Readers
from ryu_apps.core.retirement.commands import Commands
from ryu_apps.core.retirement.departures import Departures
from ryu_apps.core.retirement.lifecycle import Lifecycle
from ryu_apps.core.retirement.release_gate import Instruments
from ryu_apps.core.routing.executor import Executor
from ryu_apps.core.routing.flow_activity import FlowActivity
from ryu_apps.core.routing.moves import Moves
from ryu_apps.core.routing.obstacles import ObstacleSearch
from ryu_apps.core.routing.reconciler import Reconciler
from ryu_apps.core.routing.reoptimise import Reoptimiser
from ryu_apps.core.standing.installer import Installer
from ryu_apps.core.standing.keeper import Keeper
from ryu_apps.core.standing.takeover import Takeover
from ryu_apps.core.storage import Storage, Store
from ryu_apps.core.switches.arp_responder import ArpResponder
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.foreign_scan import ForeignRuleScan
from ryu_apps.core.switches.shared_ports import SharedPorts
from ryu_apps.core.switches.source_rules import SourceRules
from ryu_apps.core.switches.table_sync import TableSync
from ryu_apps.core.switches.watches import Watches
from ryu_apps.planning.endurance import fleet_problem


class Parts:
    """One attribute for each part. A part is given only those that were built before it."""

    def __init__(self, state: State, store: Store, secret: bytes) -> None:
        self.storage = storage = Storage(state, store)

        self.channels = channels = Channels(state)
        airtime = Airtime(state, channels)
        self.control = control = Pacing(state, channels, airtime)
        self.shared_ports = shared = SharedPorts(state, channels)
        self.arp_responder = ArpResponder(state, channels, control)
        sources = SourceRules(state, channels)
        tables = TableSync(state, channels, control, shared, self.arp_responder, sources)
        self.table_sync = tables
        foreign_scan = ForeignRuleScan(state, channels, tables)
        self.watches = watches = Watches(state, channels)

        probes = Probes(state, channels, secret)
        self.markers = markers = Markers(state, channels, control, probes, secret)
        self.frame_sizes = FrameSizes(state, markers)

        steering = Steering(state, channels, shared)
        self.uplinks = uplinks = Uplinks(state, markers)
        addresses = Addresses(state, channels, markers)
        hosts = HostTracker(state, channels, control, steering, uplinks, shared, addresses)
        self.hosts = hosts
        self.gateways = Gateways(state, watches)
        outlets = Outlets(state)
        self.broadcasts = broadcasts = Broadcasts(state, channels, outlets)
        table_miss = TableMiss(state, channels, hosts, shared, broadcasts)

        self.link_health = health = LinkHealth(state)
        self.quality = quality = Quality(state, channels, airtime)
        self.load = LinkLoad(state, channels, quality)
        self.discovery = discovery = Discovery(
            state, control, probes, markers, quality, uplinks, shared, health, channels
        )
        ports = Ports(state, channels, discovery, uplinks)
        liveness = LivenessTests(state, channels, control, markers, discovery, quality)
        beacons = Beacons(state, channels, probes, quality, liveness, airtime, health)
        self.keepalives = Keepalives(
            state, channels, control, probes, markers, quality, liveness, beacons, airtime
        )

        self.budget = Budget(state, channels, airtime)
        self.control_flows = ControlFlows(state, hosts)
        self.user_data = UserData(state, watches)
        path_check = PathCheck(state, channels, control, markers, liveness)
        self.lifelines = lifelines = Lifelines(state, channels, quality, path_check)
        self.control_paths = paths = ControlPaths(state, lifelines)

        readers = Readers(
            state, channels, tables, foreign_scan, watches, probes, markers, table_miss
        )
        flushes = Flushes(readers)

        obstacles = ObstacleSearch(state, self.frame_sizes, readers)
        self.executor = Executor(state, channels, steering, markers, obstacles, flushes)
        moves = Moves(state, self.executor)
        self.reconciler = Reconciler(state, channels, control, moves, hosts, flushes)
        self.flow_activity = FlowActivity(state, tables, probes)
        self.reoptimiser = Reoptimiser(state, probes, quality)

        changes = Changes(state, channels, control, tables)
        watched_links = WatchedLinks(state, quality, beacons)
        self.heartbeats = Heartbeats(state, changes, liveness, health, watched_links)
        tunnels = Tunnels(state, changes, int.from_bytes(sign(b"labels", secret)[:2], "big"))
        sizes = BackupSizes(state, self.frame_sizes, channels)
        self.protection = Protection(state, control, changes, self.heartbeats, tunnels, sizes)

        installer = Installer(state, channels, control, tables, markers)
        takeover = Takeover(state, control, hosts)
        self.standing = Keeper(state, channels, control, installer, outlets, takeover)

        listeners = Listeners(state, channels, broadcasts)
        self.streams = Streams(state, sources, hosts, broadcasts, listeners)
        self.bundles = Bundles(state, changes)

        instruments = Instruments(readers, quality, paths, self.protection)
        self.departures = Departures(state, instruments, storage, ports, hosts.declared_flows)
        self.lifecycle = Lifecycle(state, instruments, self.departures)
        self.commands = commands = Commands(state, instruments, self.lifecycle, storage)

        self.telemetry = Telemetry(state, commands, Positions(state, health))
        fleet = fleet_problem(state.scenario)
        self.launches = Launches(state, fleet, commands, self.telemetry) if fleet else None

        self.flood_guard = flood = FloodGuard(state, control)
        self.packet_ins = PacketIns(
            state,
            secret,
            flood,
            discovery,
            markers,
            hosts,
            table_miss,
            self.streams,
            lifelines,
            beacons,
        )
        self.switch_events = SwitchEvents(
            state, channels, control, tables, ports, self.keepalives, liveness
        )
        self.errors = errors = InternalErrors(state, self.lifecycle, self.departures)

        splits = Splits(state)
        batteries = self.telemetry.batteries
        self.delivery = delivery = DeliveryCheck(state, tables)
        self.flow_status = status = FlowStatus(state, splits, delivery)
        self.tracer = Tracer(state, tables, status, delivery)
        watched = channels, self.protection, batteries, self.departures, storage, errors, health
        findings = Findings(state, splits, status, delivery, *watched, self.standing, addresses)
        self.alerts = Alerts(state, findings)
