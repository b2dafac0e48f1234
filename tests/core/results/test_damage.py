"""A damaged or edited fit is refused with its reason, or else gives exactly what was saved."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import fishstate as fs
from fishstate.core.results import netcdf
from fishstate.core.results.storage import digest
from tests.core.results.test_storage import assert_same

SAVED = Path(__file__).parent / "saved"


@pytest.fixture
def path(albacore, tmp_path):
    fs.fit(fs.models.schaefer(), albacore, "ekf", draws=20).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(netcdf, "_read_apart", netcdf._read)


def zeroed(content, start, size):
    return content[:start] + bytes(len(content[start : start + size])) + content[start + size :]


def refusals_when_zeroed(path, size):
    whole, fit, refusals = path.read_bytes(), fs.load(path), []
    for start in range(0, len(whole), size):
        path.write_bytes(zeroed(whole, start, size))
        try:
            assert_same(fs.load(path), fit)
        except fs.InputError as error:
            refusals.append(str(error))
    return refusals


@pytest.mark.parametrize("size", [512, 4096])
def test_any_zeroed_block_is_refused_or_harmless(path, size):
    refusals = refusals_when_zeroed(path, size)
    assert len(refusals) > 0.5 * path.stat().st_size / size  # The other blocks were zero already.
    assert all("fit.nc: the file is damaged" in refusal for refusal in refusals)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("format-1-ekf.nc", 512), ("format-1-bayes.nc", 4096)])
def test_so_too_in_the_first_format(tmp_path, name, size):
    assert refusals_when_zeroed(Path(shutil.copy(SAVED / name, tmp_path)), size)


def test_a_file_on_which_hdf5_hangs_is_refused(tmp_path):
    (tmp_path / "fit.nc").write_bytes(zeroed((SAVED / "format-1-ekf.nc").read_bytes(), 8192, 512))
    with pytest.raises(fs.InputError, match="hung or crashed"):
        fs.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", ["posterior/adult_sd", "posterior/msy", "posterior/adults_by_year"])
def test_a_chunk_wiped_with_its_checksum_is_found_in_the_first_format(tmp_path, in_this_process, name):
    with h5py.File(SAVED / "format-1-bayes.nc") as file:
        chunk = file[name].id.get_chunk_info(0)
    content = zeroed((SAVED / "format-1-bayes.nc").read_bytes(), chunk.byte_offset, chunk.size)
    (tmp_path / "fit.nc").write_bytes(content)
    with pytest.raises(fs.InputError, match=f"part of {name} is blank"):
        fs.load(tmp_path / "fit.nc")


def test_a_draw_changed_by_another_program_is_found(path):
    with h5py.File(path, "r+") as file:
        file["posterior/K"][0, 3] *= 1 + 1e-12
    with pytest.raises(fs.InputError, match="draws do not match their checksum"):
        fs.load(path)


def test_a_fit_rewritten_by_another_program_opens(albacore_bayes, tmp_path):
    albacore_bayes.tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert_same(fs.load(tmp_path / "fit.nc"), albacore_bayes)


def test_an_old_fit_opens_where_no_second_process_can_start(monkeypatch):
    def refuse(*arguments, **settings):
        raise PermissionError

    monkeypatch.setattr(subprocess, "run", refuse)
    assert fs.load(SAVED / "format-1-ekf.nc").method == "ekf"


@pytest.mark.parametrize(
    ("shape", "reason"),
    [((4, 1_500_000), "6,000,000 draws"), ((1, 900_000, 10**6), "far more than it holds"), ((1, 20), "is missing")],
)
def test_numbers_that_are_only_declared_are_never_made_up(path, in_this_process, shape, reason):
    with h5py.File(path, "r+") as file:
        del file["posterior/K"]
        file.create_dataset("posterior/K", shape, float, chunks=True, fillvalue=1.0)
    with pytest.raises(fs.InputError, match=reason):
        fs.load(path)


def test_nothing_is_read_from_another_file(path, in_this_process):
    with h5py.File(path, "r+") as file:
        del file["posterior/K"]
        file["posterior/K"] = h5py.ExternalLink(SAVED / "format-1-ekf.nc", "posterior/K")
    with pytest.raises(fs.InputError, match="kept somewhere else"):
        fs.load(path)


EDITS = [
    ("method", "mcmc", "method, 'mcmc', is unknown"),
    ("draws", [], "no draws"),
    ("draws", ["r"], "no draws of"),
    ("states", [], "do not match its years"),
    ("stock", None, "do not match its years"),
    ("converged", "no", "converged is of the wrong type"),
    ("best/K", "large", "best.K is of the wrong type"),
    ("best_states/B", [1.0], "do not match its years"),
    ("stock/indices", {}, "data of an index are missing"),
    ("system/step_length", 0, "length of a step is 0"),
    ("system/shocks", [], "shock is not listed"),
    ("system/states/B", "liquid", "no known kind"),
    ("system/parameters/r/spread", -1, "prior or value of r"),
    ("system/observations/cpue/time", 7, "timing or error of cpue"),
    ("system/equations/1/0", ["symbol", [], "ghost"], "uses 'ghost'"),
    ("system/equations/1/0", ["const", [], "nan"], "constant in an equation"),
    ("system/equations/1/5", ["neg", [-1], None], "cannot be made out"),
    ("system/equations/2/0", 10**6, "cannot be made out"),
]


def edit_record(path, place, value):
    """Change one field, and mend the checksum as a determined editor would."""
    with h5py.File(path, "r+") as file:
        part = record = json.loads(file.attrs["fishstate"])
        *parents, last = (int(key) if key.isdigit() else key for key in place.split("/"))
        for key in parents:
            part = part[key]
        part[last] = value
        file.attrs["fishstate"] = text = json.dumps(record)
        file.attrs["fishstate_sha256"] = digest(text)


@pytest.mark.parametrize(("place", "value", "reason"), EDITS)
def test_an_impossible_record_is_refused_with_its_reason(path, in_this_process, place, value, reason):
    edit_record(path, place, value)
    with pytest.raises(fs.InputError, match=reason):
        fs.load(path)


def test_whatever_could_be_saved_opens(albacore, tmp_path):
    fs.fit(fs.models.schaefer(), replace(albacore, name=27, units=None), "ekf", draws=20).save(tmp_path / "fit.nc")
    assert fs.load(tmp_path / "fit.nc").stock.name == 27


def test_given_values_of_zero_are_not_taken_for_damage(tmp_path):
    fit = fs.assume(fs.models.schaefer(), {"r": [0.4, 0.3], "K": 1000, "process_sd": [0, 0], "biomass": 200})
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(fs.load(tmp_path / "fit.nc").draws["process_sd"], [[0, 0]])
