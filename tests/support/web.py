"""A web server on loopback that answers as a test tells it to."""

import contextlib
import datetime as dt
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def reply(body="", status=200, **headers):
    """An answer. Underscores in the names of headers stand for dashes."""
    data = body if isinstance(body, bytes) else body.encode()

    def answer(request):
        request.send_response_only(status)
        for name, value in {"Content_Length": len(data), **headers}.items():
            request.send_header(name.replace("_", "-"), str(value))
        request.end_headers()
        request.wfile.write(data)

    return answer


def endless(chunk, pause_s=0.0):
    """An answer that states no length, and goes on until the client hangs up."""

    def answer(request):
        request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        while True:
            request.wfile.write(chunk)
            time.sleep(pause_s)

    return answer


def hourly(start, value, hours=48, heading="price [USD/kWh]"):
    times = (dt.datetime.fromtimestamp(start + 3600 * hour, dt.UTC).isoformat() for hour in range(hours))
    return f"start,{heading}\n" + "".join(f"{moment},{value}\n" for moment in times)


class Server:
    """`answer` is called with each request. The port stays the same over `stop()` and `start()`."""

    def __init__(self, certificate=None):
        self.answer, self.requests, self.port = reply(status=404), [], 0
        self._certificate = certificate

    @property
    def url(self):
        return f"{'https' if self._certificate else 'http'}://127.0.0.1:{self.port}"

    def start(self):
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.at = time.monotonic()
                outer.requests.append(self)
                with contextlib.suppress(OSError):
                    outer.answer(self)

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self.port = self._server.server_port
        if self._certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self._certificate, self._certificate.with_suffix(".key"))
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
