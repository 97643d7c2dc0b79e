"""Neither a GIS, nor a full disk, nor a kill loses a plan."""

import ctypes
import sqlite3
from contextlib import closing
from pathlib import PureWindowsPath

import pandas as pd
import pytest

import cdp_benders
from cdp_benders import InfeasibleError, InputError, write_result
from cdp_benders.report.files import check_result_folder
from cdp_benders.report.gis.geopackage import is_foreign_geopackage, read_only_address
from cdp_benders.runtime.console import as_command, without_native_output


def village(parcels=(90, 1), **keys):
    return cdp_benders.study_from_frames(
        sites=pd.DataFrame({"site": ["a", "b"], "lat": [50, 50.00005], "lon": 8, "capacity": 20, "cost_factor": 0.5}),
        demand=pd.DataFrame({"subzone": ["near", "far"], "lat": [50, 50.5], "lon": 8, "parcels": parcels}),
        defaults={"zones": {"home_cost": 4}},
        categories={"all": {"distance": -1}},
        choice={"exact": True},
        **keys,
    )


@pytest.fixture(scope="module")
def result():
    return cdp_benders.solve(village())


def test_a_geopackage_that_a_gis_holds_or_keeps_a_project_in_stays(result, tmp_path):
    write_result(result, tmp_path)
    (tmp_path / "result.gpkg-wal").touch()
    with pytest.raises(InputError, match="a GIS has it open"):
        check_result_folder(tmp_path, result.study)
    (tmp_path / "result.gpkg-wal").unlink()
    with closing(sqlite3.connect(tmp_path / "result.gpkg")) as database:
        database.executescript("CREATE TABLE qgis_projects (name); INSERT INTO qgis_projects VALUES ('mine')")
    with pytest.raises(InputError, match=r"a QGIS project is saved in it.*The new files are in"):
        write_result(result, tmp_path)


def test_a_windows_share_is_no_host():
    assert read_only_address(PureWindowsPath(r"\\nas\plans\a b.gpkg")).startswith("file:////nas/plans/a%20b.gpkg?")
    assert read_only_address(PureWindowsPath(r"C:\a.gpkg")).startswith("file:///C:/a.gpkg?")


def test_a_temporary_folder_that_takes_nothing_loses_nothing(result, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    write_result(result, tmp_path)
    assert (tmp_path / "result.gpkg").exists()
    assert not is_foreign_geopackage(tmp_path / "result.gpkg")


def test_a_plan_is_found_after_a_kill_between_renames(result, tmp_path):
    write_result(result, tmp_path)
    drafts = tmp_path / ".0123456789ab.result.json"
    drafts.mkdir()
    (tmp_path / "result.json").rename(drafts / ".ba9876543210.result.json")
    assert cdp_benders.evaluate(result.study, plan=tmp_path).savings == pytest.approx(result.savings)


def test_sites_a_few_metres_apart_are_at_one_place(result):
    assert "same place: 'a' and 'b'" in " ".join(result.warnings)


def test_a_breach_of_full_coverage_says_how_much_is_covered():
    with pytest.raises(InfeasibleError, match=r"with 99\.9+% covered"):
        cdp_benders.evaluate(village((1e6, 1e-4), rules=[{"cover": 1, "within": 1}]), ["a"])


def test_compiled_code_is_kept_off_standard_output(capfd):
    with without_native_output():
        ctypes.CDLL(None).puts(b"noise")
    ctypes.CDLL(None).puts(b"wanted")
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr().out == "wanted\n"


def test_a_suggested_command_is_quoted_for_windows(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    assert as_command("solve", r"C:\my plans", r"C:\out") == r'solve "C:\my plans" C:\out'
