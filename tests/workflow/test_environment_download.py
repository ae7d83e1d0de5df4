"""Retries and certificates, against a server on loopback."""

import hashlib
import shutil
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler

import pytest
from loopback import self_signed, serving

from gmmlate import GmmlateError
from gmmlate.replication.running.sources import download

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
def no_pause_and_no_proxy(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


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
    require(shutil.which("openssl"), "openssl is not installed.")
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    return self_signed(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [503, 429, "cut", "cut chunk", "hung up", "stalled", "other"])
def test_a_passing_fault_is_tried_again(serve, fetch, fault):
    assert fetch(serve(fault, "good"), timeout=1 if fault == "stalled" else 30) == CONTENT


def test_the_third_failure_is_the_last(serve, fetch, tmp_path):
    with pytest.raises(GmmlateError, match=r"nothing was kept.*404"):
        fetch(serve(503, "cut", 404, "good"))
    assert list((tmp_path / "raw").iterdir()) == []


def test_an_unknown_authority_is_refused_until_the_advice_is_taken(serve, fetch, certificate, monkeypatch):
    url = serve("good", certificate=certificate)
    with pytest.raises(GmmlateError, match=r"(?s)CERTIFICATE_VERIFY_FAILED.*set REQUESTS_CA_BUNDLE"):
        fetch(url)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert fetch(url) == CONTENT
