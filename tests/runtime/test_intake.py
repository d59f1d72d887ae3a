import struct
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from ryu_apps.runtime.intake import Intake

messages = st.lists(st.tuples(st.booleans(), st.binary(max_size=40)))


@given(messages, st.integers(1, 100), st.integers(1, 100))
def test_every_message_goes_to_one_side_whole_and_in_order(sent, chunk, bite):
    whole = [struct.pack("!BBHI", 4, ours, 8 + len(body), 0) + body for ours, body in sent]
    stream, seen = b"".join(whole), []
    chunks = (stream[at : at + chunk] for at in range(0, len(stream), chunk))
    intake = Intake(
        SimpleNamespace(recv=lambda _: next(chunks, b"")), lambda one: one[1], seen.extend
    )
    passed = b""
    while data := intake.recv(bite):
        passed += data
        seen.append(data)
    assert b"".join(seen) == stream
    assert passed == b"".join(one for one in whole if not one[1])
