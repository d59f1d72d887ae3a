import os
import subprocess

import pytest

from tests.programs import uavctl
from topologies.onboarding import Member, Wifi, installer, script

GOOD = {"radio": "wlan0", "address": "10.0.0.2/24", "controller": "10.0.0.1:6653", "dpid": "2"}

WIFI = {"wifi": "802.11s", "country": "de"}


def onboard(status=0, **changes):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (GOOD | changes).items()]
    return uavctl("onboard", *flags, status=status)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio": "wlan0; reboot"}, "is no interface name"),
        ({"bridge": "-x"}, "is no interface name"),
        ({"address": "10.0.0.2"}, "is not like 10.0.0.2/24"),
        ({"address": "10.0.0.0/24"}, "cannot be a machine's address"),
        ({"controller": "10.1.0.1:6653"}, "not in the mesh's network"),
        ({"controller": "10.0.0.1:70000"}, "is not a port"),
        ({"dpid": "0"}, "dpid"),
        ({"ca_cert": "/a"}, "TLS needs all"),
        ({"wifi": "ad-hoc"}, "--wifi needs --country"),
        ({"channel": "6"}, "need --wifi"),
        (WIFI | {"country": "Germany"}, "is not a code of two letters"),
        (WIFI | {"channel": "37"}, "37 is no channel"),
        (WIFI | {"network": "a b"}, "is not up to 32 letters"),
        (WIFI | {"network": ""}, "is not up to 32 letters"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    done = onboard(2, **changes)
    assert message in done.stderr
    assert done.stdout == ""


@pytest.mark.parametrize(("channels", "expected"), [((13,), "2472 2472"), ((1, 36), "2412 5180")])
def test_each_radio_gets_its_frequency(channels, expected):
    wifi = Wifi("ad-hoc", "de", channels)
    text = script(Member(["a", "b"], "10.0.0.2/24", "10.0.0.1:6653", 2, wifi=wifi))
    assert f"country=DE\nfrequencies='{expected}'\n" in text


@pytest.mark.parametrize("make", [script, installer])
def test_check_lists_every_problem_with_its_cure(make):
    member = Member(["absent0"], "10.0.0.2/24", "10.0.0.1:6653", 2, tls=("/a'", "/b", "/c"))
    done = subprocess.run(
        ["sh", "-s", "check"],
        input=make(member),
        text=True,
        capture_output=True,
        env={"PATH": os.environ["PATH"], "OVS_RUNDIR": "/absent"},
    )
    assert done.returncode == 1
    for text in ("Open vSwitch", "cannot read /a'; copy it", "no interface absent0; `ip link`"):
        assert text in done.stderr


def test_arguments_stay_text(tmp_path):
    odd = "/a b/$(touch made)`touch made`'\"\n# settings\n;é"
    text = onboard(private_key=odd, certificate="/c", ca_cert="/d").stdout
    assert subprocess.run(["sh", "-n"], input=text, text=True).returncode == 0
    settings = text.partition("\nfail()")[0] + '\nprintf %s "$key"'
    done = subprocess.run(["sh"], input=settings, text=True, capture_output=True, cwd=tmp_path)
    assert done.stdout == odd
    assert list(tmp_path.iterdir()) == []
