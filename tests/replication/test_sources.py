"""Finding the data: local copies, downloads from a server on loopback, and stand-ins."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gmmlate import GmmlateError
from gmmlate.replication.running.sources import locate_own_study, locate_replicated_study

CONTENT = b"made-up bytes" * 1000
CONTENT_HASH = hashlib.sha256(CONTENT).hexdigest()

# Each of these is sent under a header that promises the whole content.
BODIES = {"/good": CONTENT, "/corrupt": CONTENT[::-1], "/cut": CONTENT[:100]}


class Handler(BaseHTTPRequestHandler):
    """Answer as the path says, and note each path in the server's ``requests``."""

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
        self.wfile.write(BODIES[self.path])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """Return a running server, with downloads allowed and one try for each address."""
    monkeypatch.delenv("GMMLATE_OFFLINE")
    monkeypatch.delenv("GMMLATE_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("gmmlate.replication.running.sources.DOWNLOAD_RETRIES", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests = []
        running.finished = threading.Event()
        thread = threading.Thread(target=running.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True)
        thread.start()
        yield running
        running.finished.set()
        running.shutdown()


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "checkout"
    folder.mkdir()
    return folder


def address(server, answer):
    return f"http://127.0.0.1:{server.server_port}/{answer}"


def locate_patents(server, checkout, *answers, path=None, require_real=False):
    """Return the patent study's source and notices, under a config with an address for each of the ``answers``."""
    data = {
        "patent": {
            "path": path,
            "urls": [address(server, answer) for answer in answers],
            "sha256": CONTENT_HASH,
        },
        "timeout": 1 if "stalled" in answers else 30,
        "require_real": require_real,
    }
    return locate_replicated_study("patent", data, checkout, may_download=True)


def own_study_source(server, checkout, answer):
    """Return the source of a study of the user's own, whose config is mine/a.yaml and whose file is data/a.csv."""
    settings = {"path": "data/a.csv", "dataset": None, "urls": [address(server, answer)], "sha256": CONTENT_HASH}
    source, _ = locate_own_study(
        "a",
        settings,
        timeout=30,
        root=checkout,
        config_files=[checkout / "mine/a.yaml"],
        may_download=True,
    )
    return source


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "cause"),
    [("corrupt", "does not match"), ("cut", "IncompleteRead"), ("missing", "404"), ("stalled", "timed out")],
)
def test_a_bad_download_says_why_and_leaves_no_file(server, checkout, answer, cause):
    source, notices = locate_patents(server, checkout, answer)

    assert source.is_stand_in
    explanation = notices[0].partition("nothing was kept")[2]
    assert cause in explanation
    assert "STAND-IN" in notices[1]
    assert "resources/raw" in notices[1]
    assert [path for path in checkout.rglob("*") if path.is_file()] == []


def test_the_next_address_is_tried_and_the_file_is_fetched_once(server, checkout):
    source, _ = locate_patents(server, checkout, "corrupt", "good")
    assert source.is_pinned
    assert source.path.read_bytes() == CONTENT

    second_source, second_notices = locate_patents(server, checkout, "corrupt", "good")
    assert second_source == source
    assert second_notices == []
    assert server.requests == ["/corrupt", "/good"]


def test_offline_asks_no_server(server, checkout, monkeypatch):
    monkeypatch.setenv("GMMLATE_OFFLINE", "1")

    source, _ = locate_patents(server, checkout, "good")

    assert source.is_stand_in
    assert server.requests == []


def test_require_real_turns_the_stand_in_into_an_error(server, checkout):
    with pytest.raises(GmmlateError, match=r"(?s)IncompleteRead.*require_real.*Put fhl\.rda in resources/raw"):
        locate_patents(server, checkout, "cut", require_real=True)


def test_local_copies_are_taken_in_order(server, checkout, monkeypatch):
    monkeypatch.setenv("GMMLATE_DATA", str(checkout / "named"))

    # Each folder comes before those that already have a file, and each file holds its folder's name.
    for folder in ("../shared/data", "resources/raw", "named"):
        (checkout / folder).mkdir(parents=True)
        (checkout / folder / "fhl.rda").write_text(folder)
        source, notices = locate_patents(server, checkout, "good")
        assert source.path.read_text() == folder
        assert not source.is_pinned
        assert "not the pinned copy" in notices[0]

    # A path in the config comes before them all, and must be right.
    source, _ = locate_patents(server, checkout, path="resources/raw/fhl.rda")
    assert source.path.read_text() == "resources/raw"
    with pytest.raises(GmmlateError, match=r"data\.patent\.path"):
        locate_patents(server, checkout, path="mistyped.rda")

    assert server.requests == []


def test_a_study_of_ones_own_is_found_beside_its_config_or_downloaded(server, checkout):
    with pytest.raises(GmmlateError, match=r"(?s)404.*studies\.a\.path.*resources/raw/data/a\.csv"):
        own_study_source(server, checkout, "missing")

    downloaded = own_study_source(server, checkout, "good")
    assert downloaded.is_pinned
    assert own_study_source(server, checkout, "good") == downloaded
    assert server.requests == ["/missing", "/good"]

    # A file at the given path comes before the download, and one beside the config before that.
    for folder in ("resources/raw", "mine"):
        (checkout / folder / "data").mkdir(parents=True)
        (checkout / folder / "data/a.csv").write_text(folder)
        source = own_study_source(server, checkout, "good")
        assert source.path.read_text() == folder
