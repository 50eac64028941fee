"""A sweep's shortcuts give exactly what decoding and scoring everything gives."""

from contextlib import ExitStack
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import avqa
from avqa.experiment.aligned import Aligned
from avqa.experiment.decoding import ALL, Whole
from avqa.experiment.deliver import Delivery
from avqa.experiment.loss_free import LossFree
from avqa.experiment.memory import Memory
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
from avqa.video.frame import Frame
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
        def prepare(encoding, transport, receiver, frames=60):
            given = {"frames": frames, "transport": transport, "lose_headers": True}
            given = parse_settings("run", given | ENCODINGS[encoding] | RECEIVERS[receiver])
            inputs = stack.enter_context(open_inputs(given.input, Monitor()))
            sent, fill = transmit(PAN, given, inputs), given.alignment.filling
            sharing = shared_archive(
                inputs.scratch / "archive", sent, given.metrics, fill, Monitor()
            )
            return sent, given, stack.enter_context(sharing)

        yield prepare


@settings(max_examples=100)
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


def test_an_intact_idr_that_ffmpeg_drops_is_missing_with_shortcuts_too(prepared):
    sent, given, archive = prepared(6, "rtp", 0, frames=36)
    lost, how, fill = losing(sent, [(2, 1), (20, 6)]), given.concealment, given.alignment.filling
    scorer, whole = Scorer(sent, given.metrics, archive), Whole(sent, how)
    in_full, quick = (
        run_trial(Delivery(lost), decoding, fill, scorer, Monitor())
        for decoding in (whole, shortened(whole, archive, how))
    )
    assert plain(quick) == plain(in_full)


class Counting(Whole):
    """Counts the pictures that it is asked to decode."""

    decoded = 0

    def decode(self, lost, monitor, part=ALL):
        Counting.decoded += len(self.sent.stream.pictures) - len(part.without)
        return super().decode(lost, monitor, part)


def steady_trial(prepared, encoding, transport, bursts, memory):
    """A trial as a sweep does it and as a run does, and the pictures that the first decoded."""
    sent, given, archive = prepared(encoding, transport, 1)
    how, fill, lost = given.concealment, given.alignment.filling, losing(sent, bursts)

    def trial(decoding, loss_free):
        scorer = Scorer(sent, given.metrics, loss_free)
        return plain(run_trial(Delivery(lost), decoding, fill, scorer, Monitor()))

    Counting.decoded = 0
    quick = memory.run(lambda: trial(shortened(Counting(sent, how), archive, how, memory), archive))
    return quick, trial(Whole(sent, how), LossFree(sent, given.metrics, fill)), Counting.decoded


@settings(max_examples=25)
@given(st.sampled_from([0, 1, 2, 3, 4, 7]), st.sampled_from(["nal", "ts"]), BURSTS, BURSTS)
def test_remembered_gops_change_nothing(prepared, encoding, transport, some, others):
    memory = Memory()
    for bursts in (some, others, some + others, some[1:] + others[:1]):
        quick, in_full, _ = steady_trial(prepared, encoding, transport, bursts, memory)
        assert quick == in_full


def test_only_gops_with_new_losses_are_decoded(prepared, monkeypatch):
    def decoded(*percents):  # Three GOPs of 20 frames, a packet to a frame.
        return steady_trial(prepared, 7, "nal", [(each, 1) for each in percents], memory)[2]

    memory = Memory()
    assert [decoded(), decoded(15), decoded(15, 85), decoded(85), decoded(20)] == [0, 20, 20, 0, 20]
    monkeypatch.setattr("avqa.experiment.memory._MOST_FRAMES", 15)
    memory = Memory()
    assert [decoded(15), decoded(15), decoded(85), decoded(15)] == [20, 0, 20, 20]


def test_a_trial_that_asks_more_of_a_remembered_frame_is_done_in_full():
    memory, picture = Memory(), Frame((np.full((2, 2), 7),), 0.0)

    def asking(question):
        recalled = memory.recall({0: "key"})
        (frame,) = recalled[0] if recalled else memory.noting([(0, picture)], {0: "key"})
        return frame.recalled(question, lambda: question(frame.luma)), bool(recalled)

    answers = [memory.run(partial(asking, question)) for question in (np.sum, np.sum, np.max)]
    assert answers == [(28, False), (28, True), (7, False)]


@pytest.mark.parametrize("decoder", ["ffmpeg", "steady"])
@pytest.mark.parametrize("has_room", [True, False])
def test_a_packet_by_packet_sweep_equals_its_runs(tmp_path, monkeypatch, has_room, decoder):
    if not has_room:
        (tmp_path / "sitecustomize.py").write_text(
            "import avqa.features.study.shared_archive as s; s._MOST_BYTES = 0"
        )
        monkeypatch.syspath_prepend(tmp_path)
    coding = {"frames": 40, "gop": 12, "slices": 3, "bframes": 2, "decoder": decoder}
    packets = [10, 37, 38, 75, 110, 40]  # The last one lies behind the head start.
    swept = avqa.sweep(
        {"clips": [PAN], "drop_packets": packets, **coding}, tmp_path / "out", jobs=1
    )
    for row, packet in enumerate(packets):
        ran = avqa.run(PAN, drop_packets=packet, **coding)
        assert (swept.frames(row)["ssim_y"] == ran.scores["total"]["ssim_y"].values).all()
        assert swept.trials["damaged_share"][row] == ran.playback.damaged_share > 0


@pytest.mark.parametrize(
    "receiver",
    [{"decoder": "steady"}, {"conceal": "extrapolate"}, {"receiver": "freeze"}],
    ids=str,
)
def test_a_sweep_over_random_losses_equals_its_runs(tmp_path, receiver):
    coding = {"gop": 15, "slices": 2, "loss": 0.02, **receiver}
    swept = avqa.sweep({"clips": [PAN], "seeds": 6, **coding}, tmp_path / "out", jobs=1)
    for seed in range(6):
        ran = avqa.run(PAN, seed=seed, **coding)
        for name in ("psnr_y", "ssim_y"):
            assert swept.frames(seed)[name].tolist() == ran.scores["total"][name].values.tolist()
        assert swept.trials["damaged_share"][seed] == ran.playback.damaged_share
    assert len(set(swept.trials["psnr_y"])) > 3
