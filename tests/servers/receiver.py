"""A local webhook that records what it is sent."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.servers.process import HOST


@contextlib.contextmanager
def receiver():
    """`.bodies[path]` is what was accepted. `.failures[path]` are statuses to answer with first."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            failures = server.failures.get(self.path)
            if not failures:
                server.bodies.setdefault(self.path, []).append(body)
            self.send_response(failures.pop(0) if failures else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.bodies = {}
        server.failures = {}
        server.url = f"http://{HOST}:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
