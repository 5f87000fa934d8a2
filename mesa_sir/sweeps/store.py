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

from mesa_sir.atomic import PathLike, atomic_path, check_writable
from mesa_sir.errors import InputError
from mesa_sir.sweeps.plan import Plan

FORMAT, VERSION = "mesa_sir sweep", 1
_PACKAGES = ("mesa-sir-lattice", "mesa", "numpy", "scipy", "numba")


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self._manifest = self.folder / "manifest.json"

    def exists(self) -> bool:
        return self._manifest.exists()

    def manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(self._manifest.read_text("utf-8"))
            ours = manifest["format"] == FORMAT
            newer = manifest["version"] != VERSION
            ours &= newer or (
                manifest["runs"] >= 0 < manifest["chunk_size"] and "seed" in manifest["sweep"]
            )
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.folder} holds no sweep: it has no manifest.json") from None
        except (ValueError, LookupError, TypeError, RecursionError):
            ours = False
        if not ours:
            raise InputError(f"{self._manifest} is damaged, or is not a sweep's")
        if newer:
            raise InputError(
                f"{self.folder} has a newer format, {manifest['version']}; upgrade mesa_sir"
            )
        return manifest

    def _check(self, plan: Plan) -> None:
        if self.exists():
            stored, wanted = self.manifest()["sweep"], json.loads(json.dumps(plan.description))
            if changed := [key for key in wanted if stored.get(key) != wanted[key]]:
                what = changed[0].replace("digest", "cases").replace("_", " ")
                raise InputError(
                    f"{self.folder} holds a different sweep ({what}); choose another folder"
                )
        elif self.folder.is_dir() and any(
            not p.name.startswith(".") for p in self.folder.iterdir()
        ):
            raise InputError(f"{self.folder} holds other files; choose a new or empty folder")

    @contextmanager
    def claim(self, plan: Plan) -> Iterator[int]:
        """Hold the folder for this sweep, and yield the size of its chunks."""
        check_writable(self._manifest)
        self._check(plan)
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.folder / ".lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"{self.folder} is in use by a sweep that is running") from None
        try:
            self._check(plan)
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
            "packages": {name: _version(name) for name in _PACKAGES},
            "runs": plan.runs,
            "chunk_size": plan.chunk_size,
            "sweep": plan.description,
        }
        with atomic_path(self._manifest) as draft:
            draft.write_text(json.dumps(manifest, indent=2), "utf-8")

    def _path(self, number: int) -> Path:
        return self.folder / "runs" / f"{number:08}.parquet"

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.folder.glob(f"runs/{'[0-9]' * 8}.parquet"))

    def write(self, number: int, table: pa.Table) -> None:
        with atomic_path(self._path(number)) as draft, draft.open("wb") as file:
            pq.write_table(table, file, compression="zstd", write_page_checksum=True)

    def read(self, number: int, curves: bool) -> pa.Table:
        try:
            with pq.ParquetFile(self._path(number), page_checksum_verification=True) as file:
                names = [n for n in file.schema_arrow.names if curves or not n.startswith("curve.")]
                return file.read(names, use_threads=False)
        except (OSError, ValueError, pa.ArrowException):
            raise InputError(
                f"{self._path(number)} is damaged; run the sweep again to mend it"
            ) from None


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
