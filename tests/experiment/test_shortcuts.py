"""A sweep's shortcuts give exactly what decoding and scoring everything gives."""

import os
from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import avqa
from avqa.experiment.aligned import Aligned
from avqa.experiment.decoding import Whole
from avqa.experiment.deliver import Delivery
from avqa.experiment.scorer import Scorer
from avqa.experiment.send import transmit
from avqa.experiment.shortcuts import FromHeadStart, has_shortcuts, shortened
from avqa.experiment.trial import run_trial
from avqa.features.study.shared_archive import shared_archive
from avqa.inputs.opening import open_inputs
from avqa.metrics.comparison import Comparison
from avqa.results.document import plain
from avqa.settings.parsing import parse_settings
from avqa.support.monitor import Monitor
from avqa.video.geometry import crop
from tests.helpers import PAN

N = int(os.environ.get("N", 160))
ENCODINGS = [
    {"gop": 8, "slices": "row"},
    {"gop": 9, "bframes": 2, "slices": "frame"},
    {"gop": 12, "bframes": 3, "slices": "300B", "stamp": "inset"},
    {"gop": 1, "slices": 2, "qp": 46},
    {"gop": 10, "intra_refresh": True, "align": "timestamp", "fill": "next"},
    {"gop": 8, "codec": "hevc", "slices": "row", "preset": "veryfast"},
    {"gop": 9, "codec": "hevc", "bframes": 2, "preset": "veryfast"},
    {"gop": 20, "slices": "frame", "fill": "next"},
]
RECEIVERS = [{}, {"decoder": "steady"}, {"conceal": "copy"}, {"conceal": "best"}]
BURSTS = st.lists(st.tuples(st.integers(0, 99), st.integers(1, 6)), max_size=4)


def losing(sent, bursts):
    lost = np.zeros(len(sent.packets), bool)
    for percent, length in bursts:
        lost[len(lost) * percent // 100 :][:length] = True
    return lost


@pytest.fixture(scope="module")
def prepared():
    with ExitStack() as stack:

        @cache
        def prepare(encoding, transport, receiver):
            given = {"frames": 60, "transport": transport, "lose_headers": True}
            given = parse_settings("run", given | ENCODINGS[encoding] | RECEIVERS[receiver])
            inputs = stack.enter_context(open_inputs(given.input, Monitor()))
            sent, fill = transmit(PAN, given, inputs), given.alignment.filling
            sharing = shared_archive(
                inputs.scratch / "archive", sent, given.metrics, fill, Monitor()
            )
            return sent, given, stack.enter_context(sharing)

        yield prepare


@settings(max_examples=N)
@example(6, "rtp", 0, [(2, 1), (12, 6)], False)
@given(
    st.integers(0, len(ENCODINGS) - 1),
    st.sampled_from(["nal", "rtp", "ts"]),
    st.integers(0, len(RECEIVERS) - 1),
    BURSTS,
    st.booleans(),
)
def test_shortcuts_change_nothing(prepared, encoding, transport, receiver, bursts, has_head_start):
    assume(receiver != 1 or "codec" not in ENCODINGS[encoding])
    sent, given, archive = prepared(encoding, transport, receiver)
    lost, how = losing(sent, bursts), given.concealment

    def quickly():
        damaged, decoding = sent.packets.damaged_pictures(lost), Whole(sent, how)
        if has_head_start and damaged is not None and not how.is_in_loop:
            decoding = FromHeadStart(sent, archive.decoded)
            decoding.advance(int(damaged.argmax()), Monitor())
        return shortened(decoding, archive, how)

    assert has_shortcuts(sent, archive)
    fill, decodings = given.alignment.filling, (Whole(sent, how), quickly())
    aligned = [Aligned(decoding.decode(lost, Monitor()), sent) for decoding in decodings]
    whole, quick = (each.repaired(fill) for each in aligned)
    everything, area = Comparison(sent.scored_area, given.metrics, Monitor()), sent.scored_area
    for original, one, other in zip(sent.source.frames(), whole, quick, strict=True):
        assert one.same_picture(other)
        everything.add(crop(original, area), crop(one, area))
    assert aligned[0].truth.tolist() == aligned[1].truth.tolist()
    assert whole.numbers.tolist() == quick.numbers.tolist()
    scorer = Scorer(sent, given.metrics, archive)
    trial = run_trial(Delivery(lost), quickly(), fill, scorer, Monitor())
    in_full = run_trial(Delivery(lost), decodings[0], fill, scorer, Monitor())
    assert plain(trial) == plain(in_full)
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
