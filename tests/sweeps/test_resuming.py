"""A folder that is resumed by other code than wrote it."""

import json
import secrets
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mesa_sir import load_sweep, sweep
from mesa_sir.sweeps import rows as worker
from tests.support import ROOT, SMALL, refused

STORED = {"design": {"contacts": [2, 4]}, "susceptible": 190, "infected": 10, "steps": 5, "runs": 2}
TWO_CHUNKS = SMALL | {"design": {"contacts": [2, 3, 4]}, "steps": 3, "runs": 70, "rng": 1}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())


def as_if_written_with(folder, **release):
    manifest = manifest_of(folder)
    manifest["releases"] = [manifest.get("releases", [{}])[0] | release]
    (folder / "manifest.json").write_text(json.dumps(manifest))


def as_version_1(folder):
    manifest = manifest_of(folder) | {"version": 1}
    manifest.pop("releases", None)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def correct(monkeypatch, applies=lambda job: True, column="peak", change=lambda value: value + 1):
    """Make this release give other results for some jobs. Return the list of the jobs run."""
    original, jobs = worker._rows, []

    def corrected(job, runs, chunk):
        jobs.extend([job.request] * len(runs))
        rows = original(job, runs, chunk)
        return (
            [row | {column: change(row[column])} for row in rows] if applies(job.request) else rows
        )

    monkeypatch.setattr(worker, "_rows", corrected)
    return jobs


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/sweep-version-1", tmp_path / "stored")


@pytest.fixture
def unfinished(tmp_path):
    sweep(out=tmp_path, **TWO_CHUNKS)
    (tmp_path / "runs/00000001.parquet").unlink()
    return tmp_path


def test_the_first_format_is_checked_and_left_as_it_is(stored, monkeypatch):
    before = contents(stored)
    with monkeypatch.context() as patch, refused(str(stored), "case 1", "peak", "another folder"):
        correct(patch, lambda job: job.epidemic.contacts == 4)
        sweep(out=stored, **STORED)
    assert contents(stored) == before
    assert sweep(out=stored, **STORED).equals(load_sweep(stored))
    assert before.items() <= contents(stored).items()


@pytest.mark.parametrize(
    ("release", "words"), [({"code": "0"}, "another release"), ({"scipy": "0.1"}, "scipy 0.1")]
)
def test_other_results_are_not_mixed_in(unfinished, monkeypatch, release, words):
    as_if_written_with(unfinished, **release)
    before = contents(unfinished)
    correct(monkeypatch, lambda job: job.epidemic.contacts == 3)
    with refused(words, "case 1"):
        sweep(out=unfinished, **TWO_CHUNKS)
    assert contents(unfinished) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda c: c[::-1], "curve"), (lambda c: c[:-1], "curve"), (lambda c: c.missing, "error")],
)
def test_curves_and_failures_count_too(stored, monkeypatch, change, words):
    correct(monkeypatch, column="curve.Susceptible", change=change)
    with refused(words):
        sweep(out=stored, **STORED)


def test_new_columns_and_rounding_do_not_count(unfinished):
    as_version_1(unfinished)
    table = pq.read_table(path := unfinished / "runs/00000000.parquet")
    rounded = pa.array(table["distance"].to_numpy() * (1 + 1e-10))
    table = table.set_column(table.column_names.index("distance"), "distance", rounded)
    pq.write_table(table.drop_columns(["peak_step", "curve.Recovered"]), path)
    assert sweep(out=unfinished, **TWO_CHUNKS).peak.equals(sweep(**TWO_CHUNKS).peak)
    assert manifest_of(unfinished)["version"] == 4


def test_a_folder_remembers_every_release_that_added_to_it(unfinished, monkeypatch):
    as_if_written_with(unfinished, code="0")
    sweep(out=unfinished, **TWO_CHUNKS)
    first, second = manifest_of(unfinished)["releases"]
    assert first["code"] == "0" != second["code"]
    correct(monkeypatch)
    with refused("another release"):
        sweep(out=unfinished, **TWO_CHUNKS)


def test_the_same_release_runs_only_what_is_left(unfinished, monkeypatch):
    jobs = correct(monkeypatch, lambda job: False)
    sweep(out=unfinished, **TWO_CHUNKS)
    assert len(jobs) == 10


def test_the_sample_is_bounded_and_meets_every_value(tmp_path, monkeypatch):
    from mesa_sir.sweeps import plan

    monkeypatch.setattr(plan, "_LONGEST_CHUNK", 7)
    cases = [{"infected": n, "contacts": 2 if n == 41 else 4} for n in range(1, 101)]
    settings = {"design": cases, "susceptible": 300, "steps": 1, "runs": 2, "against": None}
    sweep(out=tmp_path, workers=1, **settings)
    as_version_1(tmp_path)
    jobs = correct(monkeypatch, lambda job: False)
    sweep(out=tmp_path, **settings)
    assert len(jobs) == len({job.epidemic.infected for job in jobs}) == 32
    assert {job.epidemic.contacts for job in jobs} == {2, 4}


LEVELS = {"susceptibility": 0}


def shield(people, rng):
    people.susceptibility = LEVELS["susceptibility"]


def test_a_change_in_what_own_code_reads_is_not_ignored(tmp_path, monkeypatch):
    settings = STORED | {"behaviours": shield, "out": tmp_path, "rng": 1}
    assert sweep(**settings).equals(sweep(**settings))
    monkeypatch.setitem(LEVELS, "susceptibility", 1)
    with refused("different sweep", "your own code"):
        sweep(**settings)


CROWD = 4


def shield_in_crowds(people, rng):
    if people.model.contacts == CROWD:
        people.susceptibility = 0


def test_a_changed_constant_is_refused_though_the_stored_runs_would_repeat(tmp_path, monkeypatch):
    settings = STORED | {"design": {"contacts": [2]}, "behaviours": shield_in_crowds, "rng": 1}
    before = sweep(out=tmp_path, **settings)
    monkeypatch.setitem(globals(), "CROWD", 3)
    assert sweep(**settings).peak.equals(before.peak)
    with refused("different sweep"):
        sweep(out=tmp_path, **settings)


def test_own_code_that_never_repeats_still_resumes(tmp_path):
    reporters = {"Noise": lambda model: secrets.randbits(20)}
    settings = STORED | {"model_reporters": reporters, "out": tmp_path}
    assert sweep(**settings).equals(sweep(**settings))


@pytest.mark.parametrize("fault", [PermissionError, pa.ArrowMemoryError])
def test_a_chunk_that_cannot_be_read_now_is_not_replaced(unfinished, monkeypatch, fault):
    def fail(*arguments, **options):
        raise fault("not now")

    before = contents(unfinished)
    monkeypatch.setattr(pq, "ParquetFile", fail)
    with pytest.raises(fault):
        sweep(out=unfinished, **TWO_CHUNKS)
    assert contents(unfinished) == before
