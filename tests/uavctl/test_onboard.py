import subprocess

import pytest

from tests.programs import uavctl

GOOD = {"radio": "wlan0", "address": "10.0.0.2/24", "controller": "10.0.0.1:6653", "dpid": "2"}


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
    ],
)
def test_bad_arguments(changes, message):
    done = onboard(2, **changes)
    assert (message in done.stderr, done.stdout) == (True, "")


def test_arguments_stay_text(tmp_path):
    odd = "/a b/$(touch made)`touch made`'\"\n# settings\n;é"
    script = onboard(private_key=odd, certificate="/c", ca_cert="/d").stdout
    assert subprocess.run(["sh", "-n"], input=script, text=True).returncode == 0
    settings = script.partition("\nfail()")[0] + '\nprintf %s "$key"'
    done = subprocess.run(["sh"], input=settings, text=True, capture_output=True, cwd=tmp_path)
    assert (done.stdout, list(tmp_path.iterdir())) == (odd, [])
