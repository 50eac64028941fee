"""A sweep's shortcuts give exactly what decoding and scoring everything gives."""

from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import avqa
from avqa.experiment.receive import receive, skippable
from avqa.experiment.run import transmit
from avqa.experiment.shortcuts import HeadStart
from avqa.experiment.trial import run_trial
from avqa.features.study.shared_archive import shared_archive
from avqa.inputs.opening import workspace
from avqa.metrics.comparison import Comparison
from avqa.settings.groups import parse_settings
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
            space = stack.enter_context(workspace(given, Monitor()))
            sent, decided, _ = transmit(space, PAN)
            sharing = shared_archive(space.scratch / "archive", sent, decided, Monitor())
            return sent, decided, stack.enter_context(sharing)

        yield prepare


@settings(max_examples=120)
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

    def head_start():
        damaged = skippable(sent, lost, given, archive)
        if has_head_start and damaged is not None:
            (start := HeadStart(sent.stream)).advance(int(damaged.argmax()))
            return start
        return None

    whole = receive(sent, lost, given, Monitor())
    quick = receive(sent, lost, given, Monitor(), archive, head_start())
    everything, area = Comparison(sent.scored_area, given.metrics, Monitor()), sent.scored_area
    for original, one, other in zip(
        sent.source.frames(), whole.repaired, quick.repaired, strict=True
    ):
        assert one.same_picture(other)
        everything.add(crop(original, area), crop(one, area))
    assert whole.truth.tolist() == quick.truth.tolist()
    assert whole.repaired.numbers.tolist() == quick.repaired.numbers.tolist()
    trial = run_trial(sent, lost, given, Monitor(), None, archive, head_start())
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
