import shutil
from pathlib import Path

import pytest

from avqa.cli.main import execute
from tests.captures import udp_payloads, units_in
from tests.helpers import PAN


@pytest.fixture(scope="session")
def sent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sent")
    codings = {
        "s.264": ("--frames", 20, "--bframes", 2, "--slices", "frame"),
        "long.264": ("--gop", 15, "--qp", 22, "--slices", "frame"),
        "s.265": ("--codec", "hevc", "--frames", 20, "--bframes", 2, "--gop", 10),
    }
    for name, flags in codings.items():
        path = folder / name
        for words in (
            ("encode", PAN, *flags, "-o", path),
            ("drop", path, "--transport", "rtp", "--mtu", 500, "-o", f"{path}.pcap"),
        ):
            assert execute([str(word) for word in words]) == 0
    return folder


@pytest.fixture
def packets_of(sent, cli):
    """Gives a stream's RTP packets, and puts it into the working folder."""

    def load(name):
        shutil.copy(sent / name, f"s{Path(name).suffix}")
        return udp_payloads(sent / f"{name}.pcap")

    return load


@pytest.fixture
def packets(packets_of):
    """Of s.264, which has 20 frames, with B frames."""
    return packets_of("s.264")


@pytest.fixture
def gops(packets_of):
    """Of s.264, which has four GOPs of 15 frames."""
    return packets_of("long.264")


@pytest.fixture
def whole(cli):
    """Asserts that a capture holds all of the stream, and gives what `inspect` says of it."""

    def check(path, *flags, suffix=".264"):
        cli.json("drop", path, *flags, "-o", f"got{suffix}")
        assert units_in(f"got{suffix}") == units_in(f"s{suffix}")
        return cli.json("inspect", path, *flags)

    return check
