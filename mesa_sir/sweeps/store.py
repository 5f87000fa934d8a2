"""A sweep's folder: manifest.json, and in runs/ one Parquet file for each finished chunk."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from mesa_sir.errors import InputError
from mesa_sir.support.atomic import PathLike, atomic_path, check_writable
from mesa_sir.sweeps.identity import THIS_RELEASE, Release
from mesa_sir.sweeps.plan import Plan
from mesa_sir.sweeps.rows import CURVE

FORMAT = "mesa_sir sweep"
VERSION = 4
_PACKAGES = ("mesa-sir-lattice", "mesa", "numpy", "scipy", "numba")


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self._manifest = self.folder / "manifest.json"
        self._is_release_recorded = False

    def exists(self) -> bool:
        return self._manifest.exists()

    def manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(self._manifest.read_text("utf-8"))
            is_valid = manifest["format"] == FORMAT
            newer = manifest["version"] > VERSION
            is_valid &= newer or _is_complete(manifest)
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.folder} holds no sweep: it has no manifest.json") from None
        except (ValueError, LookupError, TypeError, RecursionError):
            is_valid = False
        if not is_valid:
            raise InputError(f"{self._manifest} is damaged, or is not a sweep's manifest")
        if newer:
            raise InputError(
                f"{self.folder} has a newer format, {manifest['version']}; upgrade mesa_sir"
            )
        return manifest

    def releases(self) -> list[Release]:
        """The releases that the stored runs come from."""
        return _releases_in(self.manifest()) if self.exists() and self.numbers() else []

    def check(self, plan: Plan) -> None:
        """Refuse a folder that cannot take this sweep. Nothing is written."""
        check_writable(self._manifest)
        if self.exists():
            stored = self.manifest()["sweep"]
            wanted = json.loads(json.dumps(plan.description))
            if changed := [key for key in wanted if stored.get(key) != wanted[key]]:
                what = (
                    changed[0]
                    .replace("cases", "number of cases or draws")
                    .replace("digest", "cases")
                    .replace("_", " ")
                )
                raise InputError(
                    f"{self.folder} holds a different sweep ({what}); choose another folder"
                )
        elif self.folder.is_dir() and any(
            not p.name.startswith(".") for p in self.folder.iterdir()
        ):
            raise InputError(f"{self.folder} holds other files; choose a new or empty folder")

    @contextmanager
    def claim(self, plan: Plan) -> Iterator[int]:
        """Lock the folder for this sweep, and yield the size of its chunks."""
        self.check(plan)
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.folder / ".lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"{self.folder} is in use by a sweep that is running") from None
        try:
            self.check(plan)
            for draft in self.folder.glob("runs/.*.draft.parquet"):
                draft.unlink()
            if not self.exists():
                self._begin(plan)
            yield self.manifest()["chunk_size"]
        finally:
            lock.release()

    def _begin(self, plan: Plan) -> None:
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "packages": _versions(),
            "releases": [THIS_RELEASE],
            "runs": plan.runs,
            "chunk_size": plan.chunk_size,
            "sweep": plan.description,
        }
        self._write_manifest(manifest)

    def _record_release(self) -> None:
        """Name this release in the manifest, before the first of its runs is stored."""
        manifest = self.manifest()
        releases = self.releases()
        if not releases:
            manifest["packages"] = _versions()
        if THIS_RELEASE not in releases:
            releases.append(THIS_RELEASE)
        if releases != manifest.get("releases"):
            self._write_manifest(manifest | {"version": VERSION, "releases": releases})
        self._is_release_recorded = True

    def _write_manifest(self, manifest: dict[str, Any]) -> None:
        with atomic_path(self._manifest) as draft:
            draft.write_text(json.dumps(manifest, indent=2), "utf-8")

    def _path(self, number: int) -> Path:
        return self.folder / "runs" / f"{number:08}.parquet"

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.folder.glob(f"runs/{'[0-9]' * 8}.parquet"))

    def table(self, curves: bool) -> pa.Table:
        """All the stored runs."""
        if not (parts := [self.read(number, curves) for number in self.numbers()]):
            raise InputError(f"{self.folder} holds no finished run yet")
        return pa.concat_tables(parts, promote_options="default")

    def write(self, number: int, table: pa.Table) -> None:
        if not self._is_release_recorded:
            self._record_release()
        with atomic_path(self._path(number)) as draft, draft.open("wb") as file:
            pq.write_table(table, file, compression="zstd", write_page_checksum=True)

    def read(self, number: int, curves: bool) -> pa.Table:
        try:
            with pq.ParquetFile(self._path(number), page_checksum_verification=True) as file:
                names = [n for n in file.schema_arrow.names if curves or not n.startswith(CURVE)]
                return file.read(names, use_threads=False)
        except (OSError, ValueError, pa.ArrowException) as error:
            if isinstance(error, PermissionError | MemoryError):
                raise  # the chunk may be sound, and a damaged one would be replaced
            raise InputError(
                f"{self._path(number)} is damaged; run the sweep again to mend it"
            ) from None


def _releases_in(manifest: dict[str, Any]) -> list[Release]:
    """Version 1 has the libraries' versions but no digest of the code, so it matches no release."""
    return [manifest.get("packages", {})] if manifest["version"] == 1 else manifest["releases"]


def _is_complete(manifest: dict[str, Any]) -> bool:
    releases = _releases_in(manifest)
    return (
        manifest["version"] >= 1
        and manifest["runs"] >= 0
        and manifest["chunk_size"] > 0
        and "seed" in manifest["sweep"]
        and len(releases) > 0
        and all(isinstance(release, dict) for release in releases)
    )


def _versions() -> dict[str, str]:
    return {name: _version(name) for name in _PACKAGES}


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
