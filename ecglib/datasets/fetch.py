"""Downloading from PhysioNet: verified, resumable, and never leaving half a file in place."""

import hashlib
import os
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

import requests
from filelock import FileLock
from tqdm import tqdm

from ecglib.datasets.catalogue import source
from ecglib.storage import data_home

_PTBXL_500HZ_MEGABYTES = 2640
_TIMEOUT = (5, 30)  # seconds to connect, and to wait for more bytes
_ATTEMPTS = 3
_CONNECTIONS = 8
_thread = threading.local()


class FetchError(OSError):
    """A download could not be finished."""


def fetch(name: str, high_rate: bool = False) -> Path:
    """Download what is missing or damaged of a data set, and return its folder.

    ``high_rate`` adds PTB-XL's 500 Hz records. ``$ECGLIB_MIRROR`` replaces PhysioNet's address.
    """
    entry, folder = source(name), data_home() / name
    wanted, megabytes = entry.wanted, entry.megabytes
    if high_rate and name == "ptb-xl":
        wanted, megabytes = f"{wanted}|records500/.+", megabytes + _PTBXL_500HZ_MEGABYTES
    mirror = os.environ.get("ECGLIB_MIRROR") or "https://physionet.org/files"
    url = f"{mirror.rstrip('/')}/{entry.project}"
    print(f"{name}: about {megabytes:,} MB into {folder} ({entry.credit})", file=sys.stderr)
    try:
        checksums = _checksums(url, wanted)
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".fetch.lock"):
            _download_all(url, folder, checksums, name)
    except requests.RequestException as error:
        status = getattr(error.response, "status_code", None)
        cause = f"HTTP {status} for {error.response.url}" if status else type(error).__name__  # type: ignore[union-attr]
        raise FetchError(
            f"Could not download {name} ({cause}). Run the command again to resume, or download "
            f"{url}/ yourself and put it, unzipped, anywhere inside {folder}."
        ) from error
    return folder


def _checksums(url: str, wanted: str) -> dict[str, str]:
    response = requests.get(f"{url}/SHA256SUMS.txt", timeout=_TIMEOUT)
    response.raise_for_status()
    listed = re.findall(r"^([0-9a-f]{64}) +\*?(?:\./)?(.+?)\s*$", response.text, re.MULTILINE)
    checksums = {path: digest for digest, path in listed if re.fullmatch(wanted, path)}
    if not checksums:
        raise FetchError(f"{url}/SHA256SUMS.txt lists none of the data set's files.")
    for path in checksums:
        if ".." in PurePosixPath(path).parts or "\\" in path or ":" in path:
            raise FetchError(f"{url}/SHA256SUMS.txt lists a path outside the data set: {path}")
    return checksums


def _download_all(url: str, folder: Path, checksums: dict[str, str], label: str) -> None:
    def download(path: str) -> None:
        _download(f"{url}/{path}", folder / path, checksums[path])

    # On an error, map cancels the files that have not been started.
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        list(tqdm(pool.map(download, checksums), label, len(checksums), unit="file"))


def _download(url: str, target: Path, checksum: str) -> None:
    if _matches(target, checksum):
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.part")
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            _append_rest(url, partial)
        except requests.RequestException:
            if attempt == _ATTEMPTS:
                raise
            continue
        if _matches(partial, checksum):
            partial.replace(target)
            return
        partial.unlink(missing_ok=True)
    raise FetchError(f"{url} does not match its published checksum, so it was not kept.")


def _append_rest(url: str, partial: Path) -> None:
    if not hasattr(_thread, "session"):
        _thread.session = requests.Session()
    done = partial.stat().st_size if partial.exists() else 0
    # Ranges count the bytes as sent, so a resumed body must not be compressed.
    headers = {"Range": f"bytes={done}-", "Accept-Encoding": "identity"} if done else {}
    with _thread.session.get(url, headers=headers, stream=True, timeout=_TIMEOUT) as response:
        if response.status_code == requests.codes.range_not_satisfiable:
            return  # nothing is left to send: the checksum decides
        response.raise_for_status()
        with partial.open("ab" if response.status_code == requests.codes.partial else "wb") as file:
            file.writelines(response.iter_content(1 << 14))


def _matches(path: Path, checksum: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == checksum
