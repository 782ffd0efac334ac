"""Fork each Apprise process from a server that has loaded Apprise, which takes most of the process's time.

The forked process runs the real script, with the client's standard streams and environment.
"""

import contextlib
import json
import os
import runpy
import socket
import subprocess
import sys
import tempfile

_CLIENT = """
import json, os, socket, sys
link = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
link.connect(sys.argv[1])
socket.send_fds(link, [json.dumps([dict(os.environ), sys.argv[2:]]).encode()], [0, 1, 2])
link.recv(1)  # Returns when the forked process has ended.
"""


@contextlib.contextmanager
def server(script):
    """Yield a command that runs `script`. Any further arguments are Python code that runs before it."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener,
    ):
        listener.bind(address := f"{folder}/socket")
        listener.listen()
        with subprocess.Popen([sys.executable, "-P", __file__, script], stdin=listener) as process:
            try:
                yield sys.executable, "-Sc", _CLIENT, address
            finally:
                process.kill()


def _serve(script):
    # This imports the script's modules, and then Apprise's plugins.
    runpy.run_path(script)["apprise"].Apprise.instantiate("json://127.0.0.1")
    listener = socket.socket(fileno=os.dup(0))
    while True:
        with listener.accept()[0] as link:
            if not os.fork():
                _run(script, link)
            os.wait()


def _run(script, link):
    request, streams, *_ = socket.recv_fds(link, 2**20, 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    environment, preludes = json.loads(request)
    os.environ.clear()
    os.environ.update(environment)
    for code in preludes:
        exec(code, {})
    runpy.run_path(script, run_name="__main__")
    sys.exit()


if __name__ == "__main__":
    _serve(sys.argv[1])
