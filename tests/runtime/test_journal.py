"""Events across a restart."""

from ryu_apps.core.model.outbox import Notice
from ryu_apps.runtime import journal
from ryu_apps.runtime.event_file import FILE_NAME


def texts(events):
    return [event["text"] for event in events]


def test_the_latest_events_survive_a_restart_and_a_torn_line(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "KEPT_EVENTS", 5)
    first = journal.Journal(tmp_path)
    path = tmp_path / FILE_NAME
    for number in range(23):
        first.add(Notice("uav", f"é {number}", {"uav": "ab"[number % 2]}))
        assert len(path.read_text().splitlines()) <= 10
    no_time = b'{"event_id": 9000000000000000, "event": "", "time": NaN, "text": "", "level": ""}\n'
    path.write_bytes(path.read_bytes() + no_time + b'[]\n\xff\n{"event_id": 9')
    second = journal.Journal(tmp_path)
    second.add(Notice("uav", "new", {}))
    kept = journal.Journal(tmp_path)
    assert texts(kept.since(0)) == ["é 19", "é 20", "é 21", "é 22", "new"]
    assert texts(kept.since(first.last_id)) == ["new"]
    assert texts(kept.since(0, about="a", limit=1)) == ["é 22"]


def test_a_file_that_cannot_be_written_loses_no_event_of_this_run(tmp_path):
    (tmp_path / FILE_NAME).mkdir()
    events = journal.Journal(tmp_path)
    events.add(Notice("uav", "one", {}))
    assert texts(events.since(0)) == ["one"]
