"""Tests of parsing SOURCE, and of keeping passwords out of its name."""

import os

import pytest

from rtfilter.errors import RtfilterError
from rtfilter.live.addresses import for_ffmpeg, shown
from rtfilter.live.sources.devices import Address, Origin, parse_address
from tests.programs import posix_only


@posix_only
def test_an_index_and_a_device_are_cameras():
    assert parse_address("2") == Address(Origin.CAMERA, 2, "camera 2")
    assert parse_address("/dev/null").origin is Origin.CAMERA


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("rtsp://admin:secret@cam:554/live", "rtsp://cam:554"),
        ("rtsp://admin:se@cret@cam/live", "rtsp://cam"),
        ("rtsp://admin:secret/x@cam/live", "rtsp://cam"),
        ("rtsp:/admin:secret@cam", "rtsp://cam"),
        ("rtsp://cam/user=admin_password=secret", "rtsp://cam"),
        ("http://[::1]:80?password=secret", "http://[::1]:80"),
        ("http://cam/?password=x@secret", "http://..."),
    ],
)
def test_the_name_of_a_stream_holds_no_password(url, name):
    assert parse_address(url) == Address(Origin.STREAM, url, name)


def test_a_url_without_its_scheme_is_not_quoted_either():
    cause = "No such file" if os.name == "posix" else "Path not found"
    with pytest.raises(RtfilterError, match=rf"^cannot open \.\.\.@cam: {cause}"):
        parse_address("admin:secret@cam/live")


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(RtfilterError, match="is a folder"):
        parse_address(str(tmp_path))


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        ("rtsp://me:a#b/c?d@cam/live", "rtsp://me:a%23b%2Fc%3Fd@cam/live"),
        ("RTSP://me:12#4@cam:554", "rtsp://me:12%234@cam:554"),
        ("rtsp://me:80/x@192.0.2.1/live", "rtsp://me:80%2Fx@192.0.2.1/live"),
        ("rtsp://me:p@ss/w rd@cam:554/live", "rtsp://me:p@ss%2Fw%20rd@cam:554/live"),
        ("rtsp://me:p@ss?x=1@192.0.2.1/s", "rtsp://me:p@ss%3Fx=1@192.0.2.1/s"),
        ("rtsp://me:a#b@cd/e@192.0.2.1/s", "rtsp://me:a%23b@cd%2Fe@192.0.2.1/s"),
        ("rtsp://me:a%23b@cam/live", None),
        ("http://cam/picture@2x.jpg", None),
        ("http://cam:88/cgi?user=me&password=p@ss", None),
        ("http://me:pw@cam/cgi?mail=me@example.org", None),
        ("udp://@:1234?localaddr=127.0.0.1", "udp://:1234?localaddr=127.0.0.1"),
        ("http://[::1]:80/a", None),
        ("http://3d-printer.local./a", None),
    ],
)
def test_a_password_is_taken_as_it_is_typed(typed, sent):
    assert for_ffmpeg(typed) == (sent or typed)


@pytest.mark.parametrize(
    "typed",
    [
        "rtsp://me:secret192.0.2.1/live",
        "rtsp://me:secret2cam:554/live",
        "rtsp://me:secret#cam",
        "rtsp://me@secret:cam/live",
        "rtsp://me:my@secret192.0.2.1/live",
        "rtsp://me:secret\N{FULLWIDTH COMMERCIAL AT}cam",
        "rtsp://me:123/secret@cam/live",
    ],
)
def test_an_address_whose_password_cannot_be_told_from_its_host_is_neither_opened_nor_shown(typed):
    with pytest.raises(RtfilterError, match="@") as refusal:
        for_ffmpeg(typed)
    assert "secret" not in str(refusal.value) + shown(typed) + shown(typed.removeprefix("rtsp://")).replace(
        "me@secret", ""
    )
