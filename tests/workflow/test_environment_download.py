"""Retries and certificates, against a server on loopback."""

import hashlib
import shutil
import socket
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler

import pytest
from gmmlate.replication.running.download import download
from loopback import self_signed, serving

from gmmlate import GmmlateError

CONTENT = b"made-up bytes" * 1000


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        answer = self.server.answers.pop(0)
        if isinstance(answer, int):
            self.send_error(answer)
        elif answer == "stalled":
            self.rfile.read()  # Until the client gives up.
        elif answer == "cut chunk":
            self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nff\r\nabc")
        elif answer != "hung up":
            self.send_response(200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write({"good": CONTENT, "other": CONTENT[::-1], "cut": CONTENT[:100]}[answer])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr("time.sleep", taken.append)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return taken


@pytest.fixture
def serve():
    """The address of a server that gives these answers in turn."""
    with ExitStack() as stack:

        def start(*answers, certificate=None):
            server = stack.enter_context(serving(Handler, certificate))
            server.answers = list(answers)
            return server.url

        yield start


@pytest.fixture
def fetch(tmp_path):
    def run(url, timeout=30):
        download(url, tmp_path / "raw/file", hashlib.sha256(CONTENT).hexdigest(), timeout)
        return (tmp_path / "raw/file").read_bytes()

    return run


@pytest.fixture
def certificate(tmp_path, monkeypatch, require):
    """The server's, on a system that trusts no authority, as python.org's macOS builds do."""
    require(shutil.which("openssl"), "openssl is not installed.")
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    return self_signed(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [503, 429, "cut", "cut chunk", "hung up", "stalled"])
def test_a_passing_fault_is_tried_again(serve, fetch, fault):
    assert fetch(serve(fault, "good"), timeout=1 if fault == "stalled" else 30) == CONTENT


def test_the_third_failure_is_the_last(serve, fetch, pauses, tmp_path):
    with pytest.raises(GmmlateError, match=r"failed 3 times.*cut off"):
        fetch(serve(503, 503, "cut", "good"))
    assert pauses == [1, 3]
    assert list((tmp_path / "raw").iterdir()) == []


@pytest.mark.parametrize(("fault", "cause"), [(404, "404"), (403, "403"), ("other", "another file")])
def test_a_lasting_fault_is_tried_once(serve, fetch, fault, cause):
    with pytest.raises(GmmlateError, match=cause):
        fetch(serve(fault, "good"))


def test_a_host_out_of_reach_is_not_waited_for(fetch, pauses):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(GmmlateError, match=r"refused|timed out"):
            fetch(f"http://127.0.0.1:{deaf.getsockname()[1]}/file", timeout=1)
    assert pauses == []


def test_certifis_authorities_are_trusted(serve, fetch, certificate, monkeypatch):
    monkeypatch.setattr("certifi.where", lambda: str(certificate))
    assert fetch(serve("good", certificate=certificate)) == CONTENT


def test_an_unknown_authority_is_refused_until_the_advice_is_taken(serve, fetch, certificate, monkeypatch, pauses):
    url = serve("good", certificate=certificate)
    with pytest.raises(GmmlateError, match=r"CERTIFICATE_VERIFY_FAILED.*set SSL_CERT_FILE"):
        fetch(url)
    assert pauses == []
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert fetch(url) == CONTENT
