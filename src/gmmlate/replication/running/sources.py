"""Find each data set: a local copy, else a download, else a stand-in."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gmmlate import GmmlateError
from gmmlate.replication.running import fingerprints
from gmmlate.replication.running.config import Settings
from gmmlate.replication.study import STUDIES

RAW = Path("resources", "raw")
DOWNLOAD_RETRIES = 2


@dataclass(frozen=True)
class Source:
    """``is_pinned`` says that the data are the known ones. Those without a ``path`` come with a package."""

    path: Path | None
    sha256: str | None
    is_pinned: bool

    @property
    def is_stand_in(self) -> bool:
        return self.path is None and not self.is_pinned

    def as_param(self) -> dict[str, object]:
        """Return what a rule knows the data by: their hash, and neither their folder nor their date."""
        return {"sha256": self.sha256, "is_pinned": self.is_pinned, "is_stand_in": self.is_stand_in}

    def as_record(self) -> dict[str, object]:
        return {"file": self.path and self.path.name, "sha256": self.sha256, "stand_in": self.is_stand_in}


def is_offline() -> bool:
    return os.environ.get("GMMLATE_OFFLINE", "0") not in ("", "0")


def download(url: str, target: Path, sha256: str, timeout: float) -> None:
    """Fetch a pinned file. It appears whole and checked, or not at all."""
    # Most runs download nothing, and need not wait for this import.
    import pooch

    pooch.get_logger().setLevel("WARNING")
    files = pooch.create(
        target.parent, "", registry={target.name: sha256}, urls={target.name: url}, retry_if_failed=DOWNLOAD_RETRIES
    )
    try:
        files.fetch(target.name, downloader=pooch.HTTPDownloader(timeout=timeout))
    except (OSError, ValueError) as error:
        message = f"The download of {url} failed, and nothing was kept: {error}"
        if "CERTIFICATE_VERIFY_FAILED" in message:
            message += "\nBehind a proxy that signs with its own certificate, set REQUESTS_CA_BUNDLE to that file."
        raise GmmlateError(message) from error


def where_to_put(study: str) -> str:
    return f"Put {STUDIES[study].files[0]} in {RAW.as_posix()}/, or name it in data.{study}.path, and run again."


def stand_in_notice(study: str) -> str:
    title, stand_in = STUDIES[study].title, STUDIES[study].stand_in
    return f"STAND-IN: the {title} file was not found, so this run uses {stand_in}. {where_to_put(study)}"


def local_copy(study: str, settings: Settings, root: Path) -> Path | None:
    if settings["path"]:
        path = root / Path(settings["path"]).expanduser()
        if not path.is_file():
            raise GmmlateError(f"data.{study}.path names '{path}', which is not a file. Fix it, or set it to null.")
        return path
    return _first_file(_data_folders(root), STUDIES[study].files)


def locate_all(
    config: Settings, root: Path, configs: Iterable[str], *, may_download: bool
) -> tuple[dict[str, Source], list[str]]:
    """The source of each of the run's studies. An own study's ``path`` in the config becomes the one that was found."""
    found = {
        study: locate(study, config["data"], root, may_download=may_download)
        for study in STUDIES
        if study in config["replicate"]
    }
    for name, study in config["studies"].items():
        found[f"studies/{name}"] = source, _ = locate_own(
            name, study, config["data"]["timeout"], root, map(Path, configs), may_download=may_download
        )
        # The run's stored config lies elsewhere, and must lead to the same file.
        study["path"] = source.path and str(source.path.absolute() if root != Path() else source.path)
    return {study: one[0] for study, one in found.items()}, [text for _, texts in found.values() for text in texts]


def locate(study: str, data: Settings, root: Path, *, may_download: bool) -> tuple[Source, list[str]]:
    """The source of one study, and what the console should say about it. ``data`` is that section of the config."""
    path, target = local_copy(study, data[study], root), root / RAW / STUDIES[study].files[0]
    source, messages = _copy_or_download(path, target if may_download else None, data[study], data["timeout"])
    if source.is_stand_in and data["require_real"]:
        missing = f"data.require_real is true, but the {STUDIES[study].title} data were not found."
        raise GmmlateError("\n".join([*messages, f"{missing} {where_to_put(study)}"]))
    return source, [*messages, stand_in_notice(study)] if source.is_stand_in else messages


def locate_own(
    name: str, settings: Settings, timeout: float, root: Path, configs: Iterable[Path], *, may_download: bool
) -> tuple[Source, list[str]]:
    """The same for a study of the user's, whose file may also lie beside one of the ``configs``."""
    if settings["dataset"]:
        return Source(None, None, is_pinned=True), []
    given = Path(settings["path"]).expanduser()
    folders = [root, *(path.parent for path in configs), *_data_folders(root)]
    path = _first_file(folders, [str(given)]) or _first_file([root / RAW], [given.name] if settings["urls"] else [])
    source, messages = _copy_or_download(path, root / RAW / given.name if may_download else None, settings, timeout)
    if source.path is None:
        tried = "" if given.is_absolute() else f" in {', '.join(dict.fromkeys(str(one.resolve()) for one in folders))}"
        missing = f"studies.{name}.path names '{given}', which was not found{tried}."
        fix = f"Give the file's full path, or put it at {(root / RAW / given).absolute()}."
        raise GmmlateError("\n".join([*messages, f"{missing} {fix}"]))
    return source, [*messages, f"studies.{name} reads {source.path.resolve()}."]


def _data_folders(root: Path) -> list[Path]:
    named = os.environ.get("GMMLATE_DATA")
    return [*([Path(named).expanduser()] if named else []), root / RAW, root / ".." / "shared" / "data"]


def _first_file(folders: Iterable[Path], names: Sequence[str]) -> Path | None:
    return next(filter(Path.is_file, (folder / name for folder in folders for name in names)), None)


def _copy_or_download(
    path: Path | None, target: Path | None, settings: Settings, timeout: float
) -> tuple[Source, list[str]]:
    messages = []
    if path is None and target and not is_offline():
        for url in settings["urls"]:
            try:
                download(url, target, settings["sha256"], timeout)
            except GmmlateError as error:
                messages.append(str(error))
            else:
                path = target
                messages.append(f"Downloaded {url} to {target}.")
                break
    sha256 = fingerprints.of_file(path) if path else None
    if path and settings["sha256"] not in (None, sha256):
        messages.append(f"{path} is not the pinned copy (its SHA-256 differs), so results may differ too.")
    return Source(path, sha256, path is not None and sha256 == settings["sha256"]), messages
