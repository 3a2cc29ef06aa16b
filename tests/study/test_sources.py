"""Finding and downloading the open sources, against a server on this machine."""

import hashlib
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest

from kernrisk.study import SourcesUnavailable, download, load_study
from kernrisk.study.sources import Source, fetch, fetch_file, listed_sources, needed_sources

CONTENT = b"invented,rows\n" * 5000


@pytest.fixture
def waits():
    return []


@pytest.fixture
def server(monkeypatch, tmp_path, waits):
    """Gives a Source for a route, and notes whether its file showed while it was being served."""
    for name in ("KERNRISK_OFFLINE", "KERNRISK_DATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download.time, "sleep", waits.append)
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append((tmp_path / "rows.csv").exists())
            # /503/2/7 answers 503 twice, with Retry-After: 7, and then gives the file.
            status, times, wait = [*unquote(self.path).split("/")[1:], "", ""][:3]
            refused = status.isdigit() and len(requests) <= int(times)
            self.send_response(int(status) if refused else 200)
            if refused and wait:
                self.send_header("Retry-After", wait)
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
    ("route", "message"),
    [
        ("altered", "wrong hash"),
        ("cut", "broke part way, after 5"),
        ("404/99", "HTTP 404 Not Found"),
    ],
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


def test_a_busy_server_is_given_longer_each_time(server, waits, tmp_path):
    assert fetch(server[0]("503/3"), tmp_path).read_bytes() == CONTENT
    assert [int(wait) for wait in waits] == [1, 2, 4]


def test_retry_after_is_honoured_in_seconds_or_as_a_date(server, waits, tmp_path):
    source, requests = server
    fetch(source("429/1/17"), tmp_path).unlink()
    requests.clear()
    fetch(source(f"429/1/{formatdate(time.time() + 100, usegmt=True)}"), tmp_path)
    assert waits[0] == 17
    assert 60 < waits[1] <= 100


@pytest.mark.parametrize(
    ("route", "attempts", "message"),
    [
        ("429/99/soon", 5, "HTTP 429 Too Many Requests, after 5 attempts"),
        ("429/99/3600", 1, "HTTP 429.*a wait of 60 minutes"),
        ("404/99", 1, "HTTP 404"),
    ],
)
def test_giving_up_names_the_status(server, tmp_path, route, attempts, message):
    source, requests = server
    with pytest.raises(SourcesUnavailable, match=message):
        fetch(source(route), tmp_path)
    assert len(requests) == attempts


def test_any_listed_file_is_found_by_name(shared_data, monkeypatch):
    monkeypatch.setenv("KERNRISK_DATA", str(shared_data / "open"))
    assert fetch_file("deprivation_2018.rds") == shared_data / "open" / "deprivation_2018.rds"
    with pytest.raises(ValueError, match="not an open source file"):
        fetch_file("other.csv")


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


def test_open_needs_the_papers_sources_and_demo_none():
    needed = set(needed_sources(load_study("open")))
    assert len(needed) == 11
    assert needed <= set(listed_sources().values())
    assert needed_sources(load_study("demo")) == []
