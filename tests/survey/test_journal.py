"""The working file of an unfinished output."""

import os
from contextlib import closing

from fbpick import system
from fbpick.survey.output import journal


def test_each_full_block_is_sent_to_the_disk_once(tmp_path, monkeypatch):
    sent, start_sync, data = [], system.start_sync, os.urandom(14_000)

    def noting(descriptor, start, stop):
        sent.append((start, stop))
        start_sync(descriptor, start, stop)

    monkeypatch.setattr(system, "start_sync", noting)
    monkeypatch.setattr(journal, "_SENT_BYTES", 4096)
    with closing(journal.Journal(tmp_path / "picked.sgy")) as working:
        for start, stop in ((0, 3000), (3000, 9000), (9000, 10_000), (10_000, 14_000)):
            working.write(data[start:stop])
        assert working.path.read_bytes() == data
    assert sent == [(0, 8192), (8192, 12_288)]
