"""Fetch a pinned file. It appears whole and checked, or not at all."""

import hashlib
import http.client
import os
import shutil
import ssl
import time
import urllib.error
import urllib.request
from pathlib import Path

import certifi

from gmmlate import GmmlateError
from gmmlate.replication.running.storage import atomic

# Seconds before the second and the third try.
PAUSES = (1, 3)


def is_offline() -> bool:
    return os.environ.get("GMMLATE_OFFLINE", "0") not in ("", "0")


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def download(url: str, target: Path, sha256: str, timeout: float) -> None:
    for tries, pause in enumerate([*PAUSES, None], start=1):
        try:
            return _fetch(url, target, sha256, timeout)
        except (OSError, ValueError, http.client.HTTPException) as error:
            if pause is None or not _may_pass(error):
                failed = "failed" if tries == 1 else f"failed {tries} times"
                message = f"The download of {url} {failed}, and nothing was kept: {error}."
                if isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError):
                    message += " Behind a proxy that signs with its own certificate, set SSL_CERT_FILE to that file."
                raise GmmlateError(message) from error
            time.sleep(pause)


def _fetch(url: str, target: Path, sha256: str, timeout: float) -> None:
    # certifi's authorities beside the system's, of which python.org's macOS builds have none.
    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())
    with urllib.request.urlopen(url, timeout=timeout, context=context) as response, atomic(target) as partial:
        with partial.open("wb") as file:
            shutil.copyfileobj(response, file)
        size, promised = partial.stat().st_size, int(response.headers.get("Content-Length", 0))
        if size < promised:
            raise ConnectionError(f"it was cut off after {size:,} of {promised:,} bytes")
        if (found := digest(partial)) != sha256:
            raise ValueError(f"it is corrupt or another file: its SHA-256 starts {found[:12]}, not {sha256[:12]}")


def _may_pass(error: Exception) -> bool:
    """A busy server or a broken transfer. A host out of reach is tried once, or every run offline would wait on it."""
    if isinstance(error, urllib.error.HTTPError):
        return error.code in (408, 429) or error.code >= 500
    if isinstance(error, urllib.error.URLError):
        return isinstance(error.reason, ConnectionResetError | ssl.SSLEOFError)
    return isinstance(error, ConnectionError | TimeoutError | ssl.SSLError | http.client.IncompleteRead)
