"""A real board on the real engine, in a simulated room whose clock the test moves."""

from dataclasses import asdict
from urllib.parse import quote

from controller.errors import BadInput
from controller.protocol import events
from controller.protocol.payloads import Reply
from tests.board.staged import TOKEN, Stage


class BenchBoard(Stage):
    """After doing anything to the bench itself, call `refresh`."""

    def __init__(self, bench):
        super().__init__(lambda: bench.now)
        self.bench = bench

    def refresh(self):
        self.show(self.bench.views)

    def visit(self, page, view):
        self.refresh()
        page.goto(f"{self.url}#{view}&token={quote(TOKEN)}")
        page.locator("main > *").first.wait_for()

    @property
    def last_sent(self):
        return {key: value for key, value in self.events[-1][1].items() if key != "id"}

    async def _submit(self, kind, payload):
        fields = events.decode(payload)
        self.events.append((kind, fields))
        try:
            answer = self.bench.send(kind, **fields)
        except BadInput as refusal:
            return Reply(ok=False, error=str(refusal))
        self.board.show(self.bench.views)
        return Reply(ok=True, **asdict(answer))
