import os
import sys

import pytest

from gateway.system.files import FileError, TooLargeError, decode, read_bounded

TEXTS = "time,°C\n0,1\n", "# " + "温度" * 200 + "\na = 1\n", "Время,T\n0,1\n1,2\n2,3\n"


@pytest.mark.parametrize("text", TEXTS, ids=["latin", "long comment", "cyrillic"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *((mark, name) for mark in ("", "\ufeff") for name in ("utf-8", "utf-16-le", "utf-16-be")),
        ("\ufeff", "utf-32-le"),
        ("\ufeff", "utf-32-be"),
    ],
)
def test_every_unicode_gives_the_same_text(text, mark, encoding):
    assert decode((mark + text).encode(encoding)) == text


def test_a_stray_zero_byte_does_not_make_it_utf16():
    assert decode(b"\0time,pv\n0,1\n") == "\0time,pv\n0,1\n"


def test_a_file_may_be_as_large_as_the_limit_and_no_larger(tmp_path):
    (path := tmp_path / "a").write_bytes(b"1234")
    assert read_bounded(path, 4) == b"1234"
    with pytest.raises(TooLargeError, match="a is larger than 3 bytes"):
        read_bounded(path, 3)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileError, match="absent cannot be read: "):
        read_bounded(tmp_path / "absent", 1)


@pytest.mark.skipif(sys.platform == "win32", reason="there a pipe has no path")
def test_a_pipe_is_read_only_where_it_is_allowed(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(FileError, match="pipe is not a file"):
        read_bounded(pipe, 10)
    with pipe.open("r+b", buffering=0) as writer:
        writer.write(b"an endless stream")
        with pytest.raises(TooLargeError):
            read_bounded(pipe, 10, allow_pipe=True)
