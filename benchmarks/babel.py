"""babeld on the harness's own air, in place of the switches and the controller."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

import click

from topologies.emulation.in_band import address_of
from topologies.emulation.mesh import EmulatedMesh, Medium
from topologies.layout import Layout


def _start_router(mesh: EmulatedMesh, uav: str, hello_s: float | None) -> None:
    bridge = mesh.bridges[uav]
    radio = f"{bridge}-eth1"
    files = mesh.folder / f"{bridge}.babeld"
    script = [
        f"cd /proc/sys/net/ipv6/conf/{radio}; echo 0 > accept_dad; echo 0 > disable_ipv6",
        "cd /proc/sys/net/ipv4; for f in conf/*/*_redirects; do echo 0 > $f; done",
        f"ethtool -K {radio} tx off > /dev/null",  # or checksums stay blank
        f"ip link set lo up; ip address add {address_of(bridge)}/32 dev {radio}",
    ]
    for ip, port in mesh.host_interfaces(uav).items():
        script += [f"ip address add {address_of(bridge)}/32 dev {port}"]
        script += [f"ip route add {ip} dev {port} proto static"]
        script += [f"echo 1 > conf/{port}/proxy_arp; echo 0 > neigh/{port}/proxy_delay"]
    # With -M 0, babeld takes a better route at once, and not after some seconds of smoothing.
    tuning, hello = ("-M 0", f"hello-interval {hello_s}") if hello_s else ("", "")
    script += [
        f"babeld -D -c /dev/null -I {files}.pid -S {files}.state -L {files}.log {tuning} "
        f"-C 'redistribute proto 4' -C 'interface {radio} type wireless {hello}'"
    ]
    mesh.run(uav, "sh", "-ec", "\n".join(script))


@contextmanager
def babel_mesh(
    layout: Layout,
    hello_s: float | None,
    medium: Medium = "wifi",
) -> Iterator[EmulatedMesh]:
    """Run babeld on each UAV: as it comes, or tuned, with this time between hellos."""
    if not shutil.which("babeld"):
        raise click.ClickException("babeld is missing: run `apt-get install babeld`")
    with EmulatedMesh(layout, medium=medium) as mesh:
        for uav in layout.nodes:
            _start_router(mesh, uav, hello_s)
        yield mesh
