"""Tests of parsing SOURCE, and of keeping passwords out of its name."""

import pytest

from rtfilter.errors import RtfilterError
from rtfilter.live.sources.address import Address, Kind, parse_address


def test_an_index_and_a_device_are_cameras():
    assert parse_address("2") == Address(Kind.CAMERA, 2, "camera 2")
    assert parse_address("/dev/null").kind is Kind.CAMERA


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("rtsp://admin:secret@cam:554/live", "rtsp://cam:554"),
        ("rtsp://admin:se@cret@cam/live", "rtsp://cam"),
        ("rtsp://admin:secret/x@cam/live", "rtsp://..."),
        ("rtsp:/admin:secret@cam", "rtsp://cam"),
        ("rtsp://cam/user=admin_password=secret", "rtsp://cam"),
        ("http://[::1]:80?password=secret", "http://[::1]:80"),
        ("http://cam/?password=x@secret", "http://..."),
    ],
)
def test_the_name_of_a_stream_holds_no_password(url, name):
    assert parse_address(url) == Address(Kind.STREAM, url, name)


def test_a_url_without_its_scheme_is_not_quoted_either():
    with pytest.raises(RtfilterError, match=r"^cannot open \.\.\.@cam/live: No such file"):
        parse_address("admin:secret@cam/live")


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(RtfilterError, match="is a folder"):
        parse_address(str(tmp_path))
