"""Against a loopback server with PhysioNet's layout."""

import hashlib
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.datasets.catalogue import SOURCES, locate
from ecglib.datasets.fetch import FetchError, fetch
from ecglib.storage import data_home

BODY = bytes(range(256)) * 1000


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        server, wanted = self.server, self.headers.get("Range")
        server.log.append((self.path.rsplit("/", 1)[1], wanted))
        if (body := server.files.get(self.path)) is None:
            return self.send_error(404)
        start = int(wanted[6:-1]) if wanted and server.ranges else 0
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body) - start))
        self.end_headers()
        self.wfile.write(body[start:][: server.cut_after])
        if server.stall and server.cut_after < len(body):
            server.stall.wait(60)

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Mirror)
    server.files, server.log, server.cut_after, server.ranges = {}, [], None, True
    server.stall = None
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("ECGLIB_MIRROR", f"http://127.0.0.1:{server.server_port}/files")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield server
    server.shutdown()
    server.server_close()


def publish(mirror, name, paths):
    root = f"/files/{SOURCES[name].project}"
    listing = "".join(f"{hashlib.sha256(BODY).hexdigest()} {path}\n" for path in paths)
    mirror.files |= {f"{root}/{path}": BODY for path in paths}
    mirror.files[f"{root}/SHA256SUMS.txt"] = listing.encode()


def downloaded(name):
    files = [p for p in (data_home() / name).rglob("[!.]*") if p.is_file()]
    return {p.relative_to(data_home() / name).as_posix() for p in files}


@pytest.mark.parametrize(
    ("name", "wanted", "unwanted"),
    [
        ("mitdb", ["100.atr", "100.dat"], ["x_mitdb/x_108.dat", "100.xws"]),
        ("ptb-xl", ["ptbxl_database.csv", "records100/00000/1.dat"], ["records500/00000/1.dat"]),
        ("ludb", ["data/1.avf", "data/1.dat"], ["ANNOTATORS"]),
        ("cpsc2018", ["training/cpsc_2018/g1/A0001.hea"], ["training/ptb/g1/S0001.hea"]),
    ],
)
def test_each_data_set_arrives_where_its_loader_looks(mirror, name, wanted, unwanted):
    publish(mirror, name, wanted + unwanted)
    result = CliRunner().invoke(main, ["fetch", name])
    assert result.exit_code == 0
    assert " MB into " in result.output
    assert downloaded(name) == set(wanted)
    assert locate(name).is_relative_to(data_home() / name)


def test_500_hz_comes_on_request(mirror):
    publish(mirror, "ptb-xl", ["records500/00000/1.dat"])
    CliRunner().invoke(main, ["fetch", "ptb-xl", "--500hz"])
    assert downloaded("ptb-xl") == {"records500/00000/1.dat"}


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_is_never_whole_and_resumes(mirror, ranges):
    publish(mirror, "mitdb", ["100.dat"])
    mirror.cut_after, mirror.ranges = 40_000, ranges
    with pytest.raises(FetchError, match="again to resume"):
        fetch("mitdb")
    assert downloaded("mitdb") == {"100.dat.part"}
    kept = (data_home() / "mitdb/100.dat.part").stat().st_size
    mirror.cut_after = None
    assert (fetch("mitdb") / "100.dat").read_bytes() == BODY
    assert mirror.log[-1] == ("100.dat", f"bytes={kept}-")


def test_a_killed_fetch_keeps_what_had_arrived(mirror):
    publish(mirror, "mitdb", ["100.dat"])
    mirror.cut_after, mirror.stall = 100_000, threading.Event()
    process = subprocess.Popen([sys.executable, "-m", "ecglib", "fetch", "mitdb"])
    part = data_home() / "mitdb/100.dat.part"
    while process.poll() is None and not (part.exists() and part.stat().st_size > 50_000):
        time.sleep(0.01)
    process.kill()
    process.wait()
    mirror.stall.set()
    assert downloaded("mitdb") == {"100.dat.part"}
    kept, mirror.cut_after, mirror.stall = part.stat().st_size, None, None
    assert (fetch("mitdb") / "100.dat").read_bytes() == BODY
    assert mirror.log[-1] == ("100.dat", f"bytes={kept}-")


def test_only_damaged_files_are_fetched_again(mirror):
    publish(mirror, "mitdb", ["100.dat", "101.dat"])
    (fetch("mitdb") / "101.dat").write_bytes(BODY[::-1])
    mirror.log.clear()
    assert (fetch("mitdb") / "101.dat").read_bytes() == BODY
    assert [name for name, _ in mirror.log] == ["SHA256SUMS.txt", "101.dat"]


def test_a_wrong_checksum_keeps_nothing(mirror):
    publish(mirror, "mitdb", ["100.dat"])
    mirror.files["/files/mitdb/1.0.0/100.dat"] = b"something else"
    with pytest.raises(FetchError, match="checksum"):
        fetch("mitdb")
    assert downloaded("mitdb") == set()


def test_a_listing_cannot_name_files_outside_the_folder(mirror):
    publish(mirror, "ludb", ["data/../../other"])
    with pytest.raises(FetchError, match="outside"):
        fetch("ludb")


def test_offline_it_says_where_to_put_a_manual_download(mirror):
    mirror.shutdown()
    mirror.server_close()
    result = CliRunner().invoke(main, ["fetch", "mitdb"])
    assert result.exit_code == 1
    assert f"anywhere inside {data_home() / 'mitdb'}" in result.output
