"""Against a loopback server with PhysioNet's layout."""

import hashlib
import io
import os
import re
import subprocess
import sys
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import savemat

from ecglib.cli import main
from ecglib.datasets import fetch as fetching
from ecglib.datasets.catalogue import SOURCES, PartialDataWarning, locate
from ecglib.datasets.elsewhere import load_cinc2017
from ecglib.datasets.fetch import FetchError, fetch
from ecglib.storage import data_home

BODY = bytes(range(256)) * 1000


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        server, wanted = self.server, self.headers.get("Range")
        server.log.append((self.path.rsplit("/", 1)[1], wanted))
        if refusals := server.refusals.get(self.path):
            self.send_response(refusals.pop(0))
            self.send_header("Retry-After", str(server.retry_after))
            self.send_header("Content-Length", "0")
            return self.end_headers()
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
    server.stall, server.refusals, server.retry_after = None, {}, 0
    monkeypatch.setattr(fetching, "_BACK_OFF", 0.01)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("ECGLIB_MIRROR", f"http://127.0.0.1:{server.server_port}/files")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield server
    server.shutdown()
    server.server_close()


def publish(mirror, name, paths, host="files", body=BODY):
    root = f"/{host}/{SOURCES[name].project}"
    listing = "".join(f"{hashlib.sha256(body).hexdigest()} {path}\n" for path in paths)
    mirror.files |= {f"{root}/{path}": body for path in paths}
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
        ("svdb", ["800.atr", "800.dat"], ["800.hea-"]),
        ("nstdb", ["em.hea", "bw.dat"], ["118e00.dat", "old/em.dat"]),
        (
            "chapman",
            ["ConditionNames_SNOMED-CT.csv", "WFDBRecords/01/010/JS00001.mat"],
            ["RECORDS"],
        ),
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


def test_the_2017_archive_is_unpacked_over_a_sample(mirror):
    publish(mirror, "cinc2017", ["training/A00/A00001.hea", "training/A01/A01000.hea"])
    fetch("cinc2017", sample=True)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in ("A00001.hea", "A01000.hea", "REFERENCE.csv", "../../other"):
            archive.writestr(f"training2017/{name}", "text")
    publish(mirror, "cinc2017", ["training2017.zip"], body=content.getvalue())
    unpacked = {"training/A00/A00001.hea", "training/A01/A01000.hea", "training/REFERENCE.csv"}
    assert locate("cinc2017", fetch("cinc2017")).name == "training"
    assert downloaded("cinc2017") == {"training2017.zip", *unpacked}


@pytest.mark.parametrize(("file", "status"), [("SHA256SUMS.txt", 429), ("100.dat", 503)])
def test_a_busy_server_is_left_alone_for_as_long_as_it_asks(mirror, file, status):
    publish(mirror, "mitdb", ["100.dat"])
    mirror.refusals, mirror.retry_after = {f"/files/mitdb/1.0.0/{file}": [status]}, 1
    began = time.monotonic()
    assert (fetch("mitdb") / "100.dat").read_bytes() == BODY
    assert time.monotonic() - began >= 1


def test_the_waits_grow_and_a_missing_file_is_asked_for_once(mirror, monkeypatch):
    publish(mirror, "mitdb", ["100.dat"])
    del mirror.files["/files/mitdb/1.0.0/100.dat"]
    mirror.refusals, waits = {"/files/mitdb/1.0.0/SHA256SUMS.txt": [500] * 4}, []
    monkeypatch.setattr(time, "sleep", waits.append)
    with pytest.raises(FetchError, match="HTTP 404"):
        fetch("mitdb")
    assert waits == [0.02, 0.04, 0.08]
    assert [name for name, _ in mirror.log].count("100.dat") == 1


@pytest.mark.parametrize("fault", ["none", "no data set", "no file", "a wrong file"])
def test_the_site_stands_in_for_the_bucket(mirror, monkeypatch, fault):
    assert "physionet-open" in fetching.HOSTS[0]
    site = os.environ["ECGLIB_MIRROR"]
    monkeypatch.setenv("ECGLIB_MIRROR", f"{site.replace('files', 'bucket')} {site}")
    if fault != "none":
        publish(mirror, "mitdb", ["100.dat"])
    if fault != "no data set":
        publish(mirror, "mitdb", ["100.dat"], "bucket")
    if fault.endswith("file"):
        mirror.files["/bucket/mitdb/1.0.0/100.dat"] = None if fault == "no file" else b"wrong"
    assert (fetch("mitdb") / "100.dat").read_bytes() == BODY


def test_the_sample_of_everything_stays_under_100_mb(mirror):
    """With the names and sizes of PhysioNet's files, and 110 bytes in the list for each."""
    layouts = {
        "mitdb": ([f"{n}.dat" for n in range(100, 235)], 1_960_000),
        "svdb": ([f"{n}.dat" for n in range(800, 895)], 700_000),
        "nstdb": (["bw.dat", "em.dat", "ma.dat", "118e00.dat"], 1_950_000),
        "ludb": ([f"data/{n}.dat" for n in range(1, 201)], 125_000),
        "ptb-xl": (
            [f"records{r}00/00000/{n:05}_lr.dat" for n in range(21_838) for r in "15"],
            24_700,
        ),
        "chapman": ([f"WFDBRecords/01/010/JS{n:05}.mat" for n in range(45_552)], 121_000),
        "cinc2017": ([f"training/A0{n // 1000}/A{n:05}.mat" for n in range(8529)], 20_000),
    }
    for name, (paths, _) in layouts.items():
        publish(mirror, name, paths, body=b"")
    output = CliRunner().invoke(main, ["fetch", "--sample"]).output
    assert re.findall(r"Could not download (\S+)", output) == ["code-test"]  # which is not served
    sizes = [len(downloaded(k)) * size + 220 * len(paths) for k, (paths, size) in layouts.items()]
    assert all(map(downloaded, layouts))
    assert sum(sizes) + 6_600_000 < 100e6  # and PTB-XL's table


def test_a_data_set_that_fails_does_not_stop_the_next(mirror):
    publish(mirror, "svdb", ["800.dat"])
    result = CliRunner().invoke(main, ["fetch", "mitdb", "svdb"])
    assert result.exit_code == 1 and "Could not download mitdb" in result.output
    assert downloaded("svdb") == {"800.dat"}


@pytest.mark.parametrize("has_checksums", [True, False])
def test_the_2017_challenge_comes_with_its_corrected_labels(mirror, has_checksums):
    savemat(samples := io.BytesIO(), {"val": np.ones((1, 3000), "i2")}, format="4")
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("training2017/A00001.hea", "A00001 1 300 3000")
        archive.writestr("training2017/A00001.mat", samples.getvalue())
        archive.writestr("training2017/REFERENCE.csv", "A00001,N\n")
    files = {"training2017.zip": content.getvalue(), "REFERENCE-v3.csv": b"A00001,A\n"}
    if has_checksums:
        lines = [f"{hashlib.sha256(body).hexdigest()} {name}" for name, body in files.items()]
        files["SHA256SUMS.txt"] = "\n".join(lines).encode()
    mirror.files |= {f"/files/challenge-2017/1.0.0/{name}": body for name, body in files.items()}
    fetch("cinc2017")
    with pytest.warns(PartialDataWarning):
        assert load_cinc2017().table["label"].tolist() == ["AF"]


def test_code_test_is_checked_against_the_list_that_comes_with_the_library(mirror):
    listing = Path(fetching.__file__).with_name(SOURCES["code-test"].checksums).read_text()
    publish(
        mirror, "code-test", [line.split()[1].removeprefix("./") for line in listing.splitlines()]
    )
    with pytest.raises(FetchError, match="does not match its checksum"):
        fetch("code-test")
    assert "SHA256SUMS.txt" not in dict(mirror.log)
