"""A web server on loopback, with or without a certificate."""

import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import ThreadingHTTPServer


def self_signed_certificate(folder):
    """Write a certificate for 127.0.0.1 and its key to ``folder``, and return the certificate's path."""
    command = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -keyout server.key -out server.pem"
    extension = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command.split(), *extension], cwd=folder, check=True, capture_output=True)
    return folder / "server.pem"


@contextmanager
def serving(handler, certificate=None):
    """Serve on a free port for the length of a ``with`` block. The server's address is its attribute ``url``."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        scheme = "http"
        if certificate:
            scheme = "https"
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, certificate.with_suffix(".key"))
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.url = f"{scheme}://127.0.0.1:{server.server_port}/"

        # A short interval lets the server shut down at once.
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True)
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
