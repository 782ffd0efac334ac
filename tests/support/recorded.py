"""The bench's simulated room behind the daemon's own intake and store."""

import datetime as dt
import json

from controller.protocol.entries import HistoryQuery
from controller.service.archive import Archive
from controller.service.persistence import Persistence
from controller.views.viewer import Viewer
from tests.support.bench import Bench
from tests.support.intake import intake_for

TUESDAY = dt.date(2026, 3, 10)


class RecordedBench(Bench):
    """Events get their replies as a `Reply`, and `restart` goes through the file."""

    def __init__(self, folder, *site, **tables):
        self.folder, self.persistence = folder, None
        super().__init__(*site, **tables)
        self._start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.persistence.store.close()

    def _start(self):
        self.persistence = Persistence(self.site, self.folder, self.clock, self._io)
        self.engine, self.intake, self._viewer = (
            self.persistence.engine,
            intake_for(self.persistence),
            Viewer(),
        )
        # Waiting for the disk a thousand times a day would only slow the tests down.
        self.persistence.store._open().execute("PRAGMA synchronous = OFF")
        self.settle()

    def restart(self, site=None):
        self.persistence.commit(self.now, closing=True)
        self.persistence.store.close()
        self.site = site or self.site
        self._start()

    def send(self, topic, role=None, **fields):
        replies = []
        self.intake.take(topic, json.dumps(fields).encode(), replies.append, role)
        self.settle()
        return replies[0]

    def history(self, first=TUESDAY, last=None, **names):
        query = HistoryQuery(first, last or first, **names)
        return list(Archive(self.site, self.folder).entries(query))

    def _keep(self, records):
        if self.persistence:
            self.persistence.store.add_records(records)
            self.persistence.commit(self.now)
