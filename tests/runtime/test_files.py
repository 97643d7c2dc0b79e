import errno

import pytest

from cdp_benders import InputError
from cdp_benders.runtime.files import replacing_all


def test_a_full_disk_leaves_every_earlier_file_and_no_draft(tmp_path):
    paths = [tmp_path / "a", tmp_path / "b"]
    for path in paths:
        path.write_text("earlier")

    def write_until_the_disk_is_full():
        with replacing_all(paths) as drafts:
            drafts[0].write_text("new")
            raise OSError(errno.ENOSPC, "full")

    with pytest.raises(InputError, match="No space left"):
        write_until_the_disk_is_full()
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(paths, "earlier")
