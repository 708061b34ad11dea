"""An HTTP proxy on loopback, in front of moto, that fails as it is told to."""

import http.client
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"  # which answers "Expect: 100-continue"
    disable_nagle_algorithm = True

    def _forward(self):
        self.close_connection = True
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.signatures.add(self.headers.get("Authorization", ""))
        fault = self.server.fault(self.command, self.path)
        if fault == "unavailable":
            self.send_error(503)
        if fault in ("unavailable", "dropped"):
            return
        upstream = http.client.HTTPConnection(self.server.upstream)
        del self.headers["Expect"]
        upstream.request(self.command, self.path, body, dict(self.headers))
        answer = upstream.getresponse()
        content = answer.read()
        if fault == "error after landing":
            self.send_error(500)
        elif fault != "answer lost":
            self.send_response_only(answer.status)
            for name, value in answer.getheaders():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_DELETE = do_HEAD = _forward

    def log_message(self, *arguments):
        pass


@contextmanager
def proxy_for(endpoint, tls=None):
    """Set its `fault` to a function of a request's method and path that names one, or none."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.upstream, server.fault = endpoint.removeprefix("http://"), lambda *request: None
        server.endpoint, server.signatures = f"http://127.0.0.1:{server.server_port}", set()
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
            server.endpoint = server.endpoint.replace("http", "https")
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
