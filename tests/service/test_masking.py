"""What the page is shown of an address, and what it may do with the rest."""

import random
import string

import pytest

from rtfilter.live.config import ConfigError
from rtfilter.service.editing import renamed
from rtfilter.service.masking import completed, described


@pytest.mark.parametrize(
    ("rest", "seen"),
    [
        *(
            (each, each)
            for each in ("/Streaming/Channels/1601", "/cam/realmonitor?channel=2&subtype=1", "/Streming/Chanels/101")
        ),
        *(
            (each, each)
            for each in ("/h264Preview_01_main", "/axis-media/media.amp", "/live/ch00_1", "/front_door", "")
        ),
        ("/video?user=admin&pwd=live&resolution=32", "/video?user=***&pwd=***&resolution=32"),
        ("/user=admin_password=tlJwpbo6_channel=1_stream=0.sdp", "/user=***=***=1_stream=0.sdp"),
        ("/admin/hunter2/4711/stream1", "/***/***/***/stream1"),
        ("/5nPr7RCmueGTKMP7?enableSrtp", "/***?***"),
        ("/garden/live", "/***/live"),
    ],
)
def test_a_cameras_own_words_show_and_the_address_comes_back_whole(rest, seen):
    stored = f"rtsp://me%40home:garden@10.0.0.5:554{rest}"
    assert described(stored) == {"address": f"rtsp://10.0.0.5:554{seen}", "user": "me@home", "has_password": True}
    assert completed(f"rtsp://10.0.0.5:8554{seen}", "me@home", None, stored) == stored.replace(":554", ":8554")


def test_no_random_key_shows():
    generator = random.Random(0)
    for alphabet in (string.ascii_letters + string.digits, string.hexdigits, string.ascii_lowercase, string.digits):
        for key in ("".join(generator.choices(alphabet, k=8)) for _ in range(300)):
            assert key not in str(described(f"rtmp://{key}@host/live/{key}?id={key}"))


@pytest.mark.parametrize(
    ("address", "password"),
    [
        ("rtsps://other/live", None),
        ("rtsp://host/live", None),
        ("rtsps://other/***", "new"),
        ("rtsps://host/***/***", None),
    ],
)
def test_a_secret_goes_to_no_other_host_and_loses_no_encryption(address, password):
    with pytest.raises(ConfigError):
        completed(address, "me", password, "rtsps://me:hunter2@host/5nPr7RCmueGTKMP7")


def test_a_login_is_replaced_taken_away_or_pasted_with_the_address():
    stored = "rtsp://me:old@host/live"
    assert completed("rtsp://other/live", "you", "a@b/c", stored) == "rtsp://you:a%40b%2Fc@other/live"
    assert completed("rtsp://other/live", "", "", stored) == "rtsp://other/live"
    assert completed("rtsp://you:new@other/live", "me", None, stored) == "rtsp://you:new@other/live"


def test_a_renamed_camera_keeps_its_place_and_its_comments():
    text = "# first\r\n[cameras.'a']  # why\r\nsource = 'demo' # here\r\n\r\n[cameras.b]\r\n"
    assert renamed(text, "a", "x y") == text.replace("'a'", '"x y"')
    assert renamed('[cameras]\na = { source = "demo" }\n', "a", "b").split() == [
        "[cameras]",
        "[cameras.b]",
        "source",
        "=",
        '"demo"',
    ]
