"""Finding the data: local copies, downloads from a server on loopback, and stand-ins."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gmmlate import GmmlateError
from gmmlate.replication.running.sources import locate, locate_own

CONTENT = b"made-up bytes" * 1000


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path == "/missing":
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        if self.path == "/stalled":
            self.server.finished.wait(10)
            return
        self.wfile.write({"/good": CONTENT, "/corrupt": CONTENT[::-1], "/cut": CONTENT[:100]}[self.path])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("GMMLATE_OFFLINE")
    monkeypatch.delenv("GMMLATE_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("gmmlate.replication.running.sources.DOWNLOAD_RETRIES", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.finished = [], threading.Event()
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.finished.set()
        running.shutdown()


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "checkout").mkdir()
    return tmp_path / "checkout"


def find(server, checkout, *names, path=None, require_real=False):
    urls = [f"http://127.0.0.1:{server.server_port}/{name}" for name in names]
    patent = {"path": path, "urls": urls, "sha256": hashlib.sha256(CONTENT).hexdigest()}
    data = {"patent": patent, "timeout": 1 if "stalled" in names else 30, "require_real": require_real}
    return locate("patent", data, checkout, may_download=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause"),
    [("corrupt", "does not match"), ("cut", "IncompleteRead"), ("missing", "404"), ("stalled", "timed out")],
)
def test_a_bad_download_says_why_and_leaves_no_file(server, checkout, name, cause):
    source, messages = find(server, checkout, name)
    assert source.is_stand_in
    assert cause in messages[0].partition("nothing was kept")[2]
    assert "STAND-IN" in messages[1] and "resources/raw" in messages[1]
    assert not [path for path in checkout.rglob("*") if path.is_file()]


def test_the_next_address_is_tried_and_the_file_is_fetched_once(server, checkout):
    source, _ = find(server, checkout, "corrupt", "good")
    assert source.is_pinned and source.path.read_bytes() == CONTENT
    assert find(server, checkout, "corrupt", "good") == (source, [])
    assert server.requests == ["/corrupt", "/good"]


def test_offline_asks_no_server(server, checkout, monkeypatch):
    monkeypatch.setenv("GMMLATE_OFFLINE", "1")
    assert find(server, checkout, "good")[0].is_stand_in
    assert server.requests == []


def test_require_real_turns_the_stand_in_into_an_error(server, checkout):
    with pytest.raises(GmmlateError, match=r"(?s)IncompleteRead.*require_real.*Put fhl\.rda in resources/raw"):
        find(server, checkout, "cut", require_real=True)


def test_local_copies_are_taken_in_order(server, checkout, monkeypatch):
    monkeypatch.setenv("GMMLATE_DATA", str(checkout / "named"))
    for folder in ("../shared/data", "resources/raw", "named"):
        (checkout / folder).mkdir(parents=True)
        (checkout / folder / "fhl.rda").write_text(folder)
        source, messages = find(server, checkout, "good")
        assert source.path.read_text() == folder
        assert not source.is_pinned and "not the pinned copy" in messages[0]
    assert find(server, checkout, path="resources/raw/fhl.rda")[0].path.read_text() == "resources/raw"
    with pytest.raises(GmmlateError, match=r"data\.patent\.path"):
        find(server, checkout, path="mistyped.rda")
    assert server.requests == []


def test_a_study_of_ones_own_is_found_beside_its_config_or_downloaded(server, checkout):
    def own(name):
        urls = [f"http://127.0.0.1:{server.server_port}/{name}"]
        study = {"path": "data/a.csv", "dataset": None, "urls": urls, "sha256": hashlib.sha256(CONTENT).hexdigest()}
        return locate_own("a", study, 30, checkout, [checkout / "mine/a.yaml"], may_download=True)[0]

    with pytest.raises(GmmlateError, match=r"(?s)404.*studies\.a\.path.*resources/raw/data/a\.csv"):
        own("missing")
    assert own("good") == own("good") and own("good").is_pinned and server.requests == ["/missing", "/good"]
    for folder in ("resources/raw", "mine"):
        (checkout / folder / "data").mkdir(parents=True)
        (checkout / folder / "data/a.csv").write_text(folder)
        assert own("good").path.read_text() == folder
