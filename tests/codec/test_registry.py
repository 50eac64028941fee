"""What every codec in the registry must be able to do."""

import numpy as np
import pytest

from avqa.codec.registry import all_codecs
from tests.helpers import PAN, clip, ffmpeg, luma_psnr, pictures


@pytest.mark.parametrize("codec", all_codecs(), ids=lambda codec: codec.name)
def test_its_stream_survives_a_capture_and_decodes_as_in_ffmpeg(cli, codec):
    name = f"sent{codec.suffixes[0]}"
    cli.json("encode", PAN, "--codec", codec.name, "--frames", 8, "-o", name)
    cli.json("drop", name, "--transport", "rtp", "--mtu", 300, "-o", "sent.pcap")
    assert cli.json("inspect", "sent.pcap")["flows"][0]["kind"] == codec.name
    cli.json("decode", "sent.pcap", "-o", "ours.y4m")
    ffmpeg("-i", name, "theirs.y4m")
    assert np.array_equal(pictures("ours.y4m"), pictures("theirs.y4m"))
    assert luma_psnr(clip(PAN)[:8], pictures("ours.y4m")).min() > 30
