"""How a download fails."""


class DownloadFailed(Exception):
    """The message is in our own words: nothing of the address, and nothing that the server wrote."""

    def __init__(self, cause: str, status: int | None = None, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.status, self.retry_after_s = status, retry_after_s
