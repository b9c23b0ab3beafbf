"""Downloading the data sets: verified, resumable, and never leaving half a file in place."""

import hashlib
import os
import re
import sys
import threading
import time
import zipfile
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TypeVar

import requests
from filelock import FileLock
from requests.adapters import HTTPAdapter, Retry
from tqdm import tqdm

from ecglib.datasets.catalogue import Source, source
from ecglib.storage import atomic_path, data_home

T = TypeVar("T")
HOSTS = ("https://physionet-open.s3.amazonaws.com", "https://physionet.org/files")
_PTBXL_500HZ_MEGABYTES = 2640
_TIMEOUT = (5, 30)  # seconds to connect, and to wait for more bytes
_BACK_OFF = 0.5  # seconds, doubled each time. A server's Retry-After outranks it.
_ATTEMPTS, _CONNECTIONS = 3, 8


class FetchError(OSError):
    """A download could not be finished."""


def fetch(name: str, high_rate: bool = False, sample: bool = False) -> Path:
    """Download what is missing or damaged of a data set, and return its folder.

    PhysioNet's open bucket is tried before its site. ``$ECGLIB_MIRROR`` replaces both, with one
    address or several.
    """
    entry, folder = source(name), data_home() / name
    wanted, megabytes = entry.wanted, entry.megabytes
    if sample:
        wanted, megabytes = entry.sample, entry.sample_megabytes
    elif high_rate and name == "ptb-xl":
        wanted, megabytes = f"{wanted}|records500/.+", megabytes + _PTBXL_500HZ_MEGABYTES
    if not wanted:
        print(f"{name} has no sample, since no quick run needs it.", file=sys.stderr)
        return folder
    hosts = os.environ.get("ECGLIB_MIRROR", "").replace(",", " ").split()
    hosts = hosts or ([entry.host] if entry.host else list(HOSTS))
    urls = [f"{host.rstrip('/')}/{entry.project}" for host in hosts]
    mirrors = _Mirrors(urls)
    print(f"{name}: about {megabytes:,} MB into {folder} ({entry.credit})", file=sys.stderr)
    try:
        checksums = _listing(entry, wanted, mirrors)
        folder.mkdir(parents=True, exist_ok=True)

        def download(path: str) -> None:
            if not _matches(folder / path, checksums[path], path):
                mirrors.first(
                    partial(_download, path=path, folder=folder, checksum=checksums[path])
                )
            if path.endswith(".zip"):
                _unpack(folder / path)

        # On an error, map cancels the files that have not been started.
        with FileLock(folder / ".fetch.lock"), ThreadPoolExecutor(_CONNECTIONS) as pool:
            list(tqdm(pool.map(download, checksums), name, len(checksums), unit="file"))
    except requests.RequestException as error:
        answer = error.response
        cause = (
            type(error).__name__
            if answer is None
            else f"HTTP {answer.status_code} for {answer.url}"
        )
        raise FetchError(
            f"Could not download {name} ({cause}). Run the command again to resume, or download "
            f"{urls[-1]}/ yourself and put it, unzipped, anywhere inside {folder}."
        ) from error
    return folder


def _listing(entry: Source, wanted: str, mirrors: "_Mirrors") -> dict[str, str]:
    """The checksum of each wanted file, or nothing for one that cannot be verified."""
    if entry.checksums:
        return _parsed(Path(__file__).with_name(entry.checksums).read_text(), wanted)
    try:
        return mirrors.first(partial(_checksums, wanted=wanted))
    except (requests.HTTPError, FetchError) as error:
        answer = getattr(error, "response", None)
        if not entry.unlisted or (answer is not None and answer.status_code not in (403, 404)):
            raise
    print("It has no list of checksums, so it is taken whole and unverified.", file=sys.stderr)
    return dict.fromkeys(entry.unlisted, "")


class _Mirrors:
    """Copies of one data set. One that fails goes to the back, so it does not slow every file."""

    def __init__(self, urls: list[str]):
        self._urls, self._thread = urls, threading.local()

    def first(self, attempt: Callable[[requests.Session, str], T]) -> T:
        *earlier, last = self._urls
        for url in earlier:
            try:
                return attempt(self._session(), url)
            except (requests.RequestException, FetchError):
                self._urls = [other for other in self._urls if other != url] + [url]
        return attempt(self._session(), last)

    def _session(self) -> requests.Session:
        if not hasattr(self._thread, "session"):
            busy = (429, 500, 502, 503, 504)
            retry = Retry(
                5, connect=2, backoff_factor=_BACK_OFF, status_forcelist=busy, raise_on_status=False
            )
            self._thread.session = requests.Session()
            for scheme in ("http://", "https://"):
                self._thread.session.mount(scheme, HTTPAdapter(max_retries=retry))
        return self._thread.session


def _despite_breaks(transfer: Callable[[], T]) -> T:
    """The session's retries end once a body begins to arrive, and a body can still break off."""
    for attempt in range(_ATTEMPTS - 1):
        try:
            return transfer()
        except (requests.exceptions.ChunkedEncodingError, requests.ConnectionError) as error:
            if error.request is not None:  # it never began, so it has been retried already
                raise
            time.sleep(_BACK_OFF * 2**attempt)
    return transfer()


def _checksums(session: requests.Session, url: str, wanted: str) -> dict[str, str]:
    response = _despite_breaks(partial(session.get, f"{url}/SHA256SUMS.txt", timeout=_TIMEOUT))
    response.raise_for_status()
    checksums = _parsed(response.content.decode(errors="replace"), wanted)
    if not checksums:
        raise FetchError(f"{url}/SHA256SUMS.txt lists none of the data set's files.")
    for path in checksums:
        if ".." in PurePosixPath(path).parts or "\\" in path or ":" in path:
            raise FetchError(f"{url}/SHA256SUMS.txt lists a path outside the data set: {path}")
    return checksums


def _parsed(listing: str, wanted: str) -> dict[str, str]:
    listed = re.findall(r"^([0-9a-f]{64}) +\*?(?:\./)?(.+?)\s*$", listing, re.MULTILINE)
    return {path: digest for digest, path in listed if re.fullmatch(wanted, path)}


def _download(session: requests.Session, url: str, path: str, folder: Path, checksum: str) -> None:
    part = folder / f"{path}.part"
    part.parent.mkdir(parents=True, exist_ok=True)
    for _ in range(2):  # the part that was resumed may have been the damaged one
        _despite_breaks(partial(_append_rest, session, f"{url}/{path}", part))
        if _matches(part, checksum, path):
            part.replace(folder / path)
            return
        part.unlink(missing_ok=True)
    raise FetchError(
        f"{url}/{path} is damaged, or does not match its checksum, so it was not kept."
    )


def _append_rest(session: requests.Session, url: str, part: Path) -> None:
    done = part.stat().st_size if part.exists() else 0
    # Ranges count the bytes as sent, so a resumed body must not be compressed.
    headers = {"Range": f"bytes={done}-", "Accept-Encoding": "identity"} if done else {}
    with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT) as response:
        if response.status_code == requests.codes.range_not_satisfiable:
            return  # nothing is left to send: the checksum decides
        response.raise_for_status()
        with part.open("ab" if response.status_code == requests.codes.partial else "wb") as file:
            file.writelines(response.iter_content(1 << 14))


def _unpack(archive: Path) -> None:
    """The 2017 challenge's records go where PhysioNet keeps them singly, as a sample's do."""
    with zipfile.ZipFile(archive) as packed:
        for member in packed.infolist():
            name = PurePosixPath(member.filename).name
            if found := re.fullmatch(r"(A\d\d)\d{3}\.(hea|mat)|REFERENCE\.csv", name):
                target, content = (
                    archive.parent / "training" / (found[1] or "") / name,
                    packed.read(member),
                )
                if not target.is_file() or target.read_bytes() != content:
                    with atomic_path(target) as scratch:
                        scratch.write_bytes(content)


def _matches(file: Path, checksum: str, path: str) -> bool:
    """Without a checksum, an archive can still vouch for itself."""
    if not file.is_file():
        return False
    if checksum:
        with file.open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest() == checksum
    if not path.endswith(".zip"):
        return file.stat().st_size > 0
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.testzip() is None
    except (zipfile.BadZipFile, zlib.error):
        return False
