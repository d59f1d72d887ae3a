"""Making a channel's TCP repeat what it lost, when a lifeline offers a new way.

TCP waits twice as long after each loss, so it would be the last to notice.
"""

import math

from ryu_apps.core.switches import segments

REPORTS_OF_LOSS = 5  # which undo as many doublings of a switch's wait
REPORT_PAUSE_S = 1.0


class Resending:
    """What has passed on one lifeline, as far as it shows what to repeat."""

    def __init__(self) -> None:
        self._question: bytes | None = None  # our last packet that draws an answer
        self.held: bytes | None = None  # the same, until the switch is heard
        self._latest: tuple[bytes, segments.Segment] | None = None
        self._reported_at = -math.inf

    def on_ours(self, frame: bytes, segment: segments.Segment) -> None:
        self._latest = frame, segment
        if segment.draws_answer:
            self._question = self.held = frame

    def on_heard(self) -> None:
        self.held = None

    def ask_again(self) -> None:
        self.held = self._question

    def on_new_way(self) -> None:
        self._reported_at = -math.inf

    def reports_for(self, theirs: segments.Segment, now: float) -> list[bytes]:
        """A bare acknowledgement that is ahead of ours shows data that has not reached us."""
        if not self._latest or theirs.draws_answer or now - self._reported_at < REPORT_PAUSE_S:
            return []
        frame, ours = self._latest
        if theirs.sequence == ours.acknowledged:
            return []
        self._reported_at = now
        return [segments.report_of_loss(frame, ours)] * REPORTS_OF_LOSS
