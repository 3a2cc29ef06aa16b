"""Finding and downloading the open sources, against a server on this machine."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from kernrisk.study import SourcesUnavailable, load_study
from kernrisk.study.sources import Source, fetch, listed_sources, needed_sources

CONTENT = b"invented,rows\n" * 5000


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Gives a Source for a route, and notes whether its file showed while it was being served."""
    for name in ("KERNRISK_OFFLINE", "KERNRISK_DATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append((tmp_path / "rows.csv").exists())
            self.send_response(404 if self.path == "/gone" else 200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            bodies = {"/altered": CONTENT.upper(), "/cut": CONTENT[:100]}
            self.wfile.write(bodies.get(self.path, CONTENT))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=[0.01], daemon=True).start()
        base, digest = f"http://127.0.0.1:{httpd.server_port}", hashlib.sha256(CONTENT).hexdigest()
        yield (lambda route: Source("rows.csv", digest, f"{base}/{route}")), requests
        httpd.shutdown()


def test_a_file_is_downloaded_once(server, tmp_path):
    source, requests = server
    for _ in range(2):
        assert fetch(source("whole"), tmp_path).read_bytes() == CONTENT
    assert requests == [False]
    assert [path.name for path in tmp_path.iterdir()] == ["rows.csv"]


@pytest.mark.parametrize(
    ("route", "message"), [("altered", "wrong hash"), ("cut", "failed"), ("gone", "failed")]
)
def test_a_bad_download_leaves_nothing_and_replaces_nothing(server, tmp_path, route, message):
    source, _ = server
    with pytest.raises(SourcesUnavailable, match=f"{message}.*KERNRISK_DATA"):
        fetch(source(route), tmp_path)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "rows.csv").write_bytes(b"older")
    with pytest.raises(SourcesUnavailable):
        fetch(source(route), tmp_path)
    assert (tmp_path / "rows.csv").read_bytes() == b"older"


def test_a_damaged_copy_is_downloaded_again(server, tmp_path):
    (tmp_path / "rows.csv").write_bytes(CONTENT[:-1])
    assert fetch(server[0]("whole"), tmp_path).read_bytes() == CONTENT


def test_the_mirror_comes_first_and_is_never_written_to(server, tmp_path, monkeypatch):
    source, requests = server
    copy = tmp_path / "mirror" / "rows.csv"
    copy.parent.mkdir()
    copy.write_bytes(CONTENT)
    monkeypatch.setenv("KERNRISK_DATA", str(copy.parent))
    assert (fetch(source("whole"), tmp_path), requests) == (copy, [])
    copy.write_bytes(b"damaged")
    assert fetch(source("whole"), tmp_path) == tmp_path / "rows.csv"
    assert copy.read_bytes() == b"damaged"


def test_offline_makes_no_request(server, tmp_path, monkeypatch):
    source, requests = server
    monkeypatch.setenv("KERNRISK_OFFLINE", "1")
    with pytest.raises(SourcesUnavailable, match="KERNRISK_OFFLINE forbids"):
        fetch(source("whole"), tmp_path)
    assert requests == []


def test_open_needs_every_listed_source_and_demo_none():
    assert set(needed_sources(load_study("open"))) == set(listed_sources().values())
    assert needed_sources(load_study("demo")) == []
