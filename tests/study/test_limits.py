import pytest

from cdp_benders import InputError
from cdp_benders.runtime import memory
from cdp_benders.study import limits
from cdp_benders.study.reading import read_study

from .helpers import read, refusal, write


def sites(count):
    return "site,type,x,y\n" + "".join(f"s{n},store,0,0\n" for n in range(count))


def test_the_limit_on_sites(tmp_path):
    assert len(read(tmp_path, sites=sites(10_000)).sites) == 10_000
    assert "more than 200,000 rows" in refusal(tmp_path, sites=sites(200_001))


def test_far_too_many_lines_are_refused_unparsed(tmp_path):
    assert "more than 200,000 rows" in refusal(tmp_path, sites='"' + "\n" * 1_300_000)


def test_a_huge_file_is_refused_unread(tmp_path, monkeypatch):
    write(tmp_path, zones=bytes(2 * limits.MEGABYTE))
    monkeypatch.setitem(limits.MAX_BYTES, "a text table", limits.MEGABYTE)
    with pytest.raises(InputError, match=r"zones\.csv: 2 MB is over the limit of 1 MB"):
        read_study(tmp_path)


def test_memory_is_estimated_first(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e7)
    message = refusal(tmp_path, distances="subzone,site,distance\n" + "a1,s2,1\n" * 200_000)
    assert "distances.csv: reading it needs about" in message
