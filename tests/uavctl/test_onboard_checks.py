"""The script's judgement of a machine, against what the real tools print there."""

import os
import subprocess

import pytest
import yaml

from tests.programs import ROOT
from topologies.onboarding import Member, Wifi, script

CHANNEL = "\tchannel 36 (5180 MHz), width: 20 MHz, center1: 5180 MHz\n"
ABILITIES = """Wiphy phy0
\tSupported interface modes:
\t\t * IBSS
\t\t * managed
\t\tFrequencies:
\t\t\t* 5180.0 MHz [36] (20.0 dBm)
\t\t\t* 5260.0 MHz [52] (20.0 dBm) (no IR, radar detection)
"""


def interface(kind, ssid=""):
    named = f"\tssid {ssid}\n" if ssid else ""
    return f"Interface wlan0\n\tifindex 3\n{named}\ttype {kind}\n\twiphy 0\n{CHANNEL}"


@pytest.fixture
def call(tmp_path):
    """Run one of the script's functions, with these shell scripts in place of the tools."""

    def run(function, wifi="ad-hoc", channel=36, **tools):
        for name, body in tools.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)
        cell = wifi and Wifi(wifi, "US", [channel])
        text = script(Member(["wlan0"], "10.0.0.2/24", "10.0.0.1:6653", 2, wifi=cell))
        functions = text.rpartition("\ncase ${1:-} in")[0].replace("/etc/", f"{tmp_path}/")
        return subprocess.run(
            ["sh", "-c", f"{functions}\n{function}"],
            env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )

    return run


def iw(info):
    return f"case $1 in dev) printf '{info}' ;; phy) printf '{ABILITIES}' ;; esac"


@pytest.mark.parametrize(
    ("info", "is_in"),
    [
        (interface("managed"), False),  # a Raspberry Pi that has just booted
        (interface("IBSS"), False),
        (interface("IBSS", "another"), False),
        (interface("managed", "uav-mesh"), False),
        (interface("IBSS", "uav-mesh").replace("5180", "2412"), False),
        (interface("IBSS", "uav-mesh"), True),
    ],
)
def test_a_channel_alone_does_not_show_that_a_radio_has_joined(call, info, is_in):
    assert (call("is_in_our_network wlan0 5180", iw=iw(info)).returncode == 0) == is_in


@pytest.mark.parametrize(
    ("wifi", "channel", "problem"),
    [
        ("ad-hoc", 36, None),
        ("ad-hoc", 52, "must watch for radar on 5260 MHz"),
        ("802.11s", 36, "cannot do 802.11s"),
    ],
)
def test_a_radar_channel_and_a_missing_mode_are_named(call, wifi, channel, problem):
    said = call("each_radio check_wifi", wifi, channel, iw=iw(interface("managed"))).stderr
    assert problem in said if problem else said == ""


def test_a_wpa_supplicant_on_the_radio_is_named(call, tmp_path):
    (tmp_path / "wpa_supplicant").symlink_to("/bin/sh")
    command = [tmp_path / "wpa_supplicant", "-c", "read line", "-B", "-iwlan0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE):
        said = call("each_radio check_wifi", iw=iw(interface("managed"))).stderr
        assert call("has_supplicant wlan").returncode == 1
    assert "systemctl disable --now wpa_supplicant@wlan0" in said


def test_busyboxs_ip_is_named(call):
    usage = "echo 'BusyBox v1.36.1 multi-call binary.' >&2; exit 1"
    assert "is BusyBox's; install iproute2" in call("check_machine", ip=usage).stderr


@pytest.mark.parametrize(("datapath", "is_named"), [("netdev", True), ("system", False)])
def test_check_names_the_loss_of_fragments_between_datapaths(call, datapath, is_named):
    said = call(f"datapath={datapath}; check", **{"ovs-vsctl": "exit 2"}).stdout
    assert ("uavctl onboard --datapath netdev" in said) == is_named


NMCLI = """case "$*" in
  *"managed no") echo '10 (unmanaged)' >state ;;
  *"managed yes") rm state ;;
  *show*) cat state 2>/dev/null || echo '30 (disconnected)' ;;
esac"""


def test_network_manager_loses_the_radio_for_good_until_undo(call, tmp_path):
    file = tmp_path / "NetworkManager" / "conf.d" / "uav-onboard.conf"
    assert call("take_from_network_manager wlan0", nmcli=NMCLI).returncode == 0
    assert file.read_text() == "[device-wlan0]\nmatch-device=interface-name:wlan0\nmanaged=0\n"
    call("undo", **{"ovs-vsctl": "exit 2"})
    assert not file.exists()
    assert not (tmp_path / "state").exists()


def test_the_advice_on_network_manager_lasts_through_a_reboot(call, tmp_path):
    said = call("check_radio wlan0", None, nmcli=NMCLI, iw="exit 1", systemctl="").stderr
    (folder := tmp_path / "NetworkManager" / "conf.d").mkdir(parents=True)
    assert call(said.partition("for good with: ")[2]).returncode == 0
    assert (folder / "wlan0.conf").read_text().endswith("interface-name:wlan0\nmanaged=0\n")


def test_only_one_service_builds_the_image():
    services = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
    assert [name for name, service in services.items() if "build" in service] == ["controller"]
