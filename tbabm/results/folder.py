"""Writing and reading result folders.

Work in progress stays in `unfinished/`, and replaces an earlier result only when it is complete.
The manifest is written last, so a folder never looks finished when it is not.
"""

import contextlib
import hashlib
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import pyarrow.parquet as pq

from tbabm.errors import InputError, advice, quoted, writing
from tbabm.inputs.files.text import read_bytes
from tbabm.results.manifest import MANIFEST, Manifest, read_manifest

EVENTS = "events.parquet"
REPORT = "report.html"
UNFINISHED = "unfinished"
_READY = "finished.json"


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` if the block ends without an error."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())
            temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write(path: Path, content: bytes) -> None:
    with atomically(path) as temporary:
        temporary.write_bytes(content)


def _checksum(content: bytes) -> str:
    # Git and editors may change line endings, which should not count as damage.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _is_a_view(name: str) -> bool:
    """A report or a workbook is made from the tables, so a user may edit it or move it away."""
    return name == REPORT or name.endswith(".xlsx")


def event_parts(folder: Path) -> list[Path]:
    return sorted((folder / EVENTS).glob("[0-9]*.parquet"))


def _events_checksum(folder: Path) -> str:
    return f"{sum(pq.read_metadata(part).num_rows for part in event_parts(folder))} rows"


def remove(path: Path) -> None:
    with writing(path):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def _check_replaceable(path: Path) -> None:
    """Refuse a file that another program has locked, as a spreadsheet does on Windows."""
    for file in filter(Path.is_file, (path, *path.glob("*"))):
        with writing(file):
            file.replace(file)  # this changes nothing, but fails where a real move would
            if sys.platform == "win32":  # where a read-only file cannot be replaced either
                file.open("r+b").close()


class Writer:
    """Writes one result folder: call `begin`, then `finish`.

    Creating it raises `InputError` if the folder is not empty, unless `force` is set.
    """

    def __init__(self, path: str | os.PathLike[str], force: bool = False) -> None:
        self.path = Path(path)
        self.staging = self.path / UNFINISHED
        with writing(self.path):
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path} is a file. Give a folder for the result.")
            # Ignore temporary files that a killed process left behind.
            if not force and any(not path.match(".*.tmp") for path in self.path.glob("*")):
                remedies = "pass --force to replace the result in it", "--resume to finish a run"
                raise InputError(
                    f"{self.path} already holds files, which are left alone. "
                    + advice("choose another folder", *remedies)
                )
            if not (self.staging / MANIFEST).exists() and any(self.staging.glob("[!.]*")):
                raise InputError(
                    f"{self.staging} is in the way. Move it, or choose another folder."
                )

    def _earlier_files(self) -> dict[str, str]:
        try:
            return read_manifest(self.path / MANIFEST).files
        except InputError:
            return {}

    def check_unlocked(self, *more: str) -> None:
        """Raise `InputError` if a file of the earlier result, or one of `more`, is locked."""
        for name in dict.fromkeys((MANIFEST, *self._earlier_files(), *more)):
            _check_replaceable(self.path / name)

    def begin(self, manifest: Manifest) -> None:
        """Start a new result in `unfinished/`. Any earlier result stays in place for now."""
        self.check_unlocked()
        remove(self.staging)
        unfinished = manifest.model_copy(update={"finished": False, "files": {}}).encode()
        # Write the folder's manifest first, so that tbabm recognises the folder after a crash.
        if not (self.path / MANIFEST).exists():
            write(self.path / MANIFEST, unfinished)
        write(self.staging / MANIFEST, unfinished)

    def events_path(self, number: int) -> Path:
        return self.staging / EVENTS / f"{number:07d}.parquet"

    def finish(self, manifest: Manifest, files: Mapping[str, bytes]) -> Manifest:
        """Write `files`, and move them and the events into place."""
        listed = {}
        for name, content in files.items():
            write(self.staging / name, content)
            listed[name] = "" if _is_a_view(name) else _checksum(content)
        # Remove partial files that a killed worker left behind.
        for half_written in (self.staging / EVENTS).glob(".*.tmp"):
            remove(half_written)
        if event_parts(self.staging):
            listed[EVENTS] = _events_checksum(self.staging)
        manifest = manifest.model_copy(update={"finished": True, "files": listed})
        manifest.checksum = manifest.digest()
        write(self.staging / _READY, manifest.encode())
        self.move_into_place()
        return manifest

    def move_into_place(self) -> None:
        """Move a complete result out of `unfinished/`. It is safe to repeat after a crash."""
        if not (self.staging / _READY).exists():
            return
        ready, earlier = read_manifest(self.staging / _READY), self._earlier_files()
        # Check before changing anything, so that a locked file leaves the earlier result intact.
        self.check_unlocked(*ready.files)
        write(
            self.path / MANIFEST,
            ready.model_copy(update={"finished": False, "files": earlier}).encode(),
        )
        for name in earlier.keys() - ready.files.keys():
            remove(self.path / name)
        for name in ready.files:
            if (self.staging / name).exists():
                if name == EVENTS or (self.path / name).is_dir():  # a move replaces only a file
                    remove(self.path / name)
                self._move(name, name)
        self._move(_READY, MANIFEST)
        remove(self.staging)

    def _move(self, staged: str, name: str) -> None:
        with writing(self.path / name):
            (self.staging / staged).replace(self.path / name)


def stored_checksum(folder: Path) -> str:
    """Return the checksum of the finished result in `folder`, or "" if there is none."""
    try:
        manifest = read_manifest(folder / MANIFEST)
    except InputError:
        return ""
    return manifest.checksum if manifest.finished else ""


def check_unchanged(folder: Path, checksum: str) -> None:
    """Refuse a folder that no longer holds the result with this checksum."""
    if stored_checksum(folder) != checksum:
        raise InputError(
            f"{folder} has been replaced, changed or removed since this result was saved or opened. "
            "Use tbabm.open for what it holds now. To keep two results, give each its own folder."
        )


def read_folder(folder: Path) -> tuple[Manifest, dict[str, bytes]]:
    """A finished result's manifest and files, apart from its events, report and workbook."""
    if not (folder / MANIFEST).is_file():
        cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(
            f"{folder} is not a result: {cause}. Give the folder that a command wrote."
        )
    manifest = read_manifest(folder / MANIFEST)
    again = f"tbabm run {quoted(str(folder / MANIFEST))}"
    if not manifest.finished:
        resume = " --resume" if manifest.command == "run" else ""
        raise InputError(f"{folder} is unfinished. Wait for it, or finish it: {again}{resume}")
    if manifest.checksum != manifest.digest():
        raise InputError(
            f"{folder} is damaged: {MANIFEST} has been changed, and no longer describes the tables. "
            f"Restore it, or run it as it now stands: {again}"
        )
    files = {}
    for name, checksum in manifest.files.items():
        if _is_a_view(name):
            continue
        try:
            if name == EVENTS:
                intact = _events_checksum(folder) == checksum
            else:
                files[name] = read_bytes(folder / name, limit=2**33)
                intact = _checksum(files[name]) == checksum
        except (OSError, ValueError):
            intact = False
        if not intact:
            raise InputError(
                f"{folder} is damaged: {name} is missing or has been changed. "
                f"Restore it, or run it again: {again}"
            )
    return manifest, files
