"""A sweep's shortcuts give exactly what decoding and scoring everything gives."""

from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import avqa
from avqa.experiment.aligned import Aligned
from avqa.experiment.decoding import Whole
from avqa.experiment.deliver import Delivery
from avqa.experiment.scorer import Scorer
from avqa.experiment.send import transmit
from avqa.experiment.shortcuts import FromHeadStart, UntilClean
from avqa.experiment.trial import run_trial
from avqa.features.study.shared_archive import shared_archive
from avqa.inputs.opening import open_inputs
from avqa.metrics.comparison import Comparison
from avqa.settings.parsing import parse_settings
from avqa.support.monitor import Monitor
from avqa.video.geometry import crop
from tests.helpers import PAN

ENCODINGS = [
    {"gop": 8, "slices": "row"},
    {"gop": 9, "bframes": 2, "slices": "frame"},
    {"gop": 12, "bframes": 3, "slices": "300B", "stamp": "inset"},
    {"gop": 1, "slices": 2, "qp": 46},
    {"gop": 10, "intra_refresh": True, "align": "timestamp", "fill": "next"},
    {"gop": 8, "codec": "hevc", "slices": "row", "preset": "veryfast"},
    {"gop": 9, "codec": "hevc", "bframes": 2, "preset": "veryfast"},
]


@pytest.fixture(scope="module")
def prepared():
    with ExitStack() as stack:

        @cache
        def prepare(encoding, transport):
            given = {"frames": 36, "transport": transport, "lose_headers": True}
            given = parse_settings("run", given | ENCODINGS[encoding])
            inputs = stack.enter_context(open_inputs(given.input, Monitor()))
            sent, fill = transmit(PAN, given, inputs), given.alignment.filling
            sharing = shared_archive(
                inputs.scratch / "archive", sent, given.metrics, fill, Monitor()
            )
            return sent, given, stack.enter_context(sharing)

        yield prepare


@settings(max_examples=120)
@example(6, "rtp", [(2, 1), (20, 6)], False)  # FFmpeg drops the intact IDR that follows.
@given(
    st.integers(0, len(ENCODINGS) - 1),
    st.sampled_from(["nal", "rtp", "ts"]),
    st.lists(st.tuples(st.integers(0, 99), st.integers(1, 6)), max_size=4),
    st.booleans(),
)
def test_shortcuts_change_nothing(prepared, encoding, transport, bursts, has_head_start):
    sent, given, archive = prepared(encoding, transport)
    lost = np.zeros(len(sent.packets), bool)
    for percent, length in bursts:
        lost[len(lost) * percent // 100 :][:length] = True

    def shortened():
        damaged, decoding = sent.packets.damaged_pictures(lost), Whole(sent, given.concealment)
        if has_head_start and damaged is not None:
            decoding = FromHeadStart(sent, archive.decoded)
            decoding.advance(int(damaged.argmax()), Monitor())
        return UntilClean(decoding, archive)

    assert UntilClean.suits(sent, archive)
    fill, decodings = given.alignment.filling, (Whole(sent, given.concealment), shortened())
    aligned = [Aligned(decoding.decode(lost, Monitor()), sent) for decoding in decodings]
    whole, quick = (each.repaired(fill) for each in aligned)
    everything, area = Comparison(sent.scored_area, given.metrics, Monitor()), sent.scored_area
    for original, one, other in zip(sent.source.frames(), whole, quick, strict=True):
        assert one.same_picture(other)
        everything.add(crop(original, area), crop(one, area))
    assert aligned[0].truth.tolist() == aligned[1].truth.tolist()
    assert whole.numbers.tolist() == quick.numbers.tolist()
    trial = run_trial(
        Delivery(lost), shortened(), fill, Scorer(sent, given.metrics, archive), Monitor()
    )
    for name, score in everything.finish().items():
        assert trial.scores["total"][name].values.tolist() == score.values.tolist()


@pytest.mark.parametrize("has_room", [True, False])
def test_a_packet_by_packet_sweep_equals_its_runs(tmp_path, monkeypatch, has_room):
    if not has_room:
        (tmp_path / "sitecustomize.py").write_text(
            "import avqa.features.study.shared_archive as s; s._MOST_BYTES = 0"
        )
        monkeypatch.syspath_prepend(tmp_path)
    coding = {"frames": 40, "gop": 12, "slices": 3, "bframes": 2}
    packets = [10, 37, 38, 75, 110, 40]  # The last one lies behind the head start.
    swept = avqa.sweep(
        {"clips": [PAN], "drop_packets": packets, **coding}, tmp_path / "out", jobs=1
    )
    for row, packet in enumerate(packets):
        ran = avqa.run(PAN, drop_packets=packet, **coding)
        assert (swept.frames(row)["ssim_y"] == ran.scores["total"]["ssim_y"].values).all()
        assert swept.trials["damaged_share"][row] == ran.playback.damaged_share > 0
