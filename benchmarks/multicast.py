"""A video's relay is replaced again and again, and each is cut off at its release."""

import shutil
import tempfile
import time
from pathlib import Path
from statistics import median

import click

from topologies.layout import Layout, lay_out
from topologies.scenario import Scenario
from uavctl.output import print_table, say
from uavctl.testbed import Testbed, emulate

GROUP = "239.1.1.1"
VIEWERS = "ae"
RATE = 192  # packets a second, which makes 2 Mbit/s
SIZE = 1328
LINKS = "a-b a-c b-c b-d c-d b-e c-e"  # the camera is on d
VIDEO_GROUP = "239.1.1.2"
FRAMES = 600
FRAMES_A_SECOND = 25
SDP = f"""v=0
c=IN IP4 {VIDEO_GROUP}
m=video 5004 RTP/AVP 96
a=rtpmap:96 H264/90000
a=fmtp:96 packetization-mode=1
"""


def _layout() -> Layout:
    pairs = [link.split("-") for link in LINKS.split()]
    uavs = [{"id": name} for name in sorted({name for pair in pairs for name in pair})]
    flows = [{"id": uav, "src": "d", "dst": uav, "group": GROUP} for uav in VIEWERS]
    return lay_out(Scenario.model_validate({"uavs": uavs, "links": pairs, "flows": flows}))


def _replace_relay(testbed: Testbed) -> float:
    """Retire the relay on the way to a, with a new spare, and return the seconds that it took."""
    relay = testbed.paths()["a"][1]
    outcome = testbed.retire([relay], wait_for_spare=True)
    if outcome.state != "done":
        raise click.ClickException(f"the retirement has failed: {outcome.blocked}")
    time.sleep(1)
    return outcome.released_ms[relay] / 1000


def _checksums(text: str) -> list[str]:
    return [line.split()[-1] for line in text.splitlines() if not line.startswith("#")]


def _video(testbed: Testbed, folder: Path) -> None:
    """Compare each frame that a viewer's ffmpeg decodes with the one that was sent."""
    ffmpeg = ["ffmpeg", "-v", "error"]
    clip = str(folder / "clip.mp4")
    sdp = folder / "video.sdp"
    sdp.write_text(SDP)
    pattern = ["-f", "lavfi", "-i", f"testsrc2=size=640x360:rate={FRAMES_A_SECOND}"]
    coding = "-preset ultrafast -b:v 1500k -maxrate 1500k -bufsize 200k -g 25"
    coding += " -x264-params repeat-headers=1"
    testbed.run("d", *ffmpeg, *pattern, "-frames:v", str(FRAMES), *coding.split(), clip)
    decode = ["-fps_mode", "passthrough", "-f", "framemd5"]
    sent = _checksums(testbed.run("d", *ffmpeg, "-i", clip, *decode, "-"))
    for uav in ("d", *VIEWERS):
        testbed.run(testbed.host_of(uav), "ip", "route", "add", "224.0.0.0/4", "dev", "br0")
    listen = [*ffmpeg, "-protocol_whitelist", "file,udp,rtp", "-i", str(sdp), *decode]
    viewers = {
        uav: testbed.start(testbed.host_of(uav), *listen, str(folder / uav)) for uav in VIEWERS
    }
    time.sleep(3)
    send = ["-re", "-i", clip, "-c", "copy", "-f", "rtp", f"rtp://{VIDEO_GROUP}:5004"]
    camera = testbed.start(testbed.host_of("d"), *ffmpeg, *send)
    time.sleep(3)
    _replace_relay(testbed)
    say(f"The relay was released {'during' if camera.poll() is None else 'AFTER'} the video")
    camera.communicate()
    for uav, viewer in viewers.items():
        viewer.communicate()
        got = set(_checksums((folder / uav).read_text()))
        wrong = [number for number, frame in enumerate(sent) if frame not in got]
        say(f"ffmpeg on {uav} decoded all {len(sent)} frames exactly, but for {wrong or 'none'}")


@click.command(context_settings={"show_default": True})
@click.option("--retirements", type=click.IntRange(1), default=20)
def main(retirements: int) -> None:
    """The mesh has shared air and control in band. ffmpeg then sends RTP across one more."""
    if not shutil.which("ffmpeg"):
        raise click.ClickException("ffmpeg is missing: run `apt-get install ffmpeg`")
    with emulate(_layout(), medium="wifi", control="in-band") as testbed:
        testbed.start_traffic(RATE, [SIZE])
        times_s = [_replace_relay(testbed) for _ in range(retirements)]
        got = testbed.stop_traffic()
        headers = [
            "Retirements",
            "Median s",
            "Due at viewers",
            "Dropped by the air",
            "Lost",
            "Doubled",
        ]
        counts = got.sent, got.dropped_by_links, got.lost, got.duplicated
        print_table(headers, [[len(times_s), median(times_s), *counts]])
        with tempfile.TemporaryDirectory() as folder:
            _video(testbed, Path(folder))


if __name__ == "__main__":
    main()
