import os

import pytest

from tests.support.web import Server


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """No proxy, and none of the system's authorities, which take a while to load."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)


@pytest.fixture
def server():
    with Server() as running:
        yield running
