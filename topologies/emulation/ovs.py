"""The shell commands that run one switch's own Open vSwitch, on the userspace datapath.

One ovs-vswitchd for all switches would poll every port for every packet and FlowMod, and pause the
whole mesh when one link changes. With a process each, switches work side by side, and switching a
UAV off is halting its process.
"""

from pathlib import Path

from topologies import slots
from topologies.emulation.machine import may_make_taps


def environment(folder: Path) -> dict[str, str]:
    """Return the variables that keep Open vSwitch's files in this folder."""
    folders = {f"OVS_{name}DIR": str(folder) for name in ("RUN", "DB", "LOG", "SYSCONF")}
    # Each poll of a port allocates and frees 32 buffers, which is a third of a switch's time.
    return folders | {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=256"}


def _daemon(name: str) -> str:
    files = f"--pidfile=$OVS_RUNDIR/{name}.pid --log-file=$OVS_RUNDIR/{name}.log"
    return f"-vconsole:off -vsyslog:off --detach --unixctl=$OVS_RUNDIR/{name}.ctl {files}"


def _vsctl(name: str, *commands: str) -> str:
    options = f"-vsyslog:off --no-wait --db=unix:$OVS_RUNDIR/{name}.db.sock"
    return f"ovs-vsctl {options} -- {' -- '.join(commands)} >/dev/null"


def create_database(name: str) -> list[str]:
    """Return the commands that make and serve a switch's database."""
    database = f"$OVS_RUNDIR/{name}.db"
    return [
        f"ovsdb-tool create {database}",
        f"ovsdb-server {database} --remote=punix:{database}.sock {_daemon(f'{name}-db')}",
        _vsctl(
            name,
            "init",
            "set Open_vSwitch . other_config:n-handler-threads=1",
            "set Open_vSwitch . other_config:n-revalidator-threads=1",
        ),
    ]


def set_counter_period(name: str, period_ms: int) -> str:
    """Return the command that sets how often a switch updates the counters of its rules."""
    return _vsctl(name, f"set Open_vSwitch . other_config:max-revalidator={period_ms}")


def create_bridge(name: str, dpid: int, heartbeat_ms: int | None) -> str:
    """Return the command that makes a switch's bridge."""
    # `dummy` is the same userspace datapath, except that the bridge's own port is no interface.
    datapath = "netdev" if may_make_taps() else "dummy"
    return _vsctl(
        name,
        f"add-br {name}",
        f'--id=@c create Controller target=\\"unix:$OVS_RUNDIR/{name}.channel\\" max_backoff=1000',
        f"set Bridge {name} controller=@c datapath_type={datapath} fail_mode=secure "
        f"protocols=OpenFlow13 other_config:disable-in-band=true "
        f"other_config:datapath-id={dpid:016x}",
        *(slots.commands(name, heartbeat_ms) if heartbeat_ms else ()),
    )


def onboard(name: str, script: Path) -> list[str]:
    """Return the commands that run the onboarding script on a switch, as on a drone."""
    own = f"$OVS_RUNDIR/{name}.run"
    return [
        f"mkdir -p {own}",
        f"ln -sf ../{name}.db.sock {own}/db.sock",
        f"ln -sf ../{name}.mgmt {own}/{name}.mgmt",
        "ip link set lo up",
        f"OVS_RUNDIR={own} sh {script}",
    ]


def start(name: str) -> str:
    """Return the command that starts a switch."""
    options = "--disable-system" if may_make_taps() else "--disable-system --enable-dummy"
    return f"ovs-vswitchd unix:$OVS_RUNDIR/{name}.db.sock {options} {_daemon(name)}"


def add_ports(name: str, ports: list[int]) -> str:
    """Return the command that adds these ports to a switch."""
    return _vsctl(
        name,
        *(
            f"--may-exist add-port {name} {name}-eth{p} "
            f"-- set Interface {name}-eth{p} ofport_request={p}"
            for p in ports
        ),
    )


def delete_port(name: str, port: int) -> str:
    """Return the command that takes a port off a switch."""
    return _vsctl(name, f"--if-exists del-port {name} {name}-eth{port}")
