import os

import pytest

from streamq.core.open_files import files_kept_open
from streamq.errors import ResourceError
from streamq.runtime.blobs import Blob


def open_files():
    return len(os.listdir("/proc/self/fd"))


def read(blob, offset, size):
    blob.read_into(memoryview(out := bytearray(size)), offset)
    return bytes(out)


def test_a_task_may_read_more_blobs_than_it_keeps_open(tmp_path):
    contents = [f"blob {i:04}".encode() for i in range(1000)]
    blobs = [Blob(str(tmp_path / str(i)), len(content)) for i, content in enumerate(contents)]
    for i, content in enumerate(contents):
        (tmp_path / str(i)).write_bytes(content)
    before = open_files()
    with files_kept_open():
        for offset in (0, 5):
            assert [read(blob, offset, 4) for blob in blobs] == [
                content[offset : offset + 4] for content in contents
            ]
        assert open_files() - before < 768
    assert open_files() == before


def test_a_blob_cut_short_while_open_is_an_error(tmp_path):
    path = tmp_path / "blob"
    path.write_bytes(b"12345678")
    blob = Blob(str(path), 8)
    with files_kept_open():
        assert read(blob, 4, 4) == b"5678"
        os.truncate(path, 6)
        with pytest.raises(ResourceError, match="blob"):
            read(blob, 4, 4)
