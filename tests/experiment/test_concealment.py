"""Users' own methods, error patterns and slice groups, through the commands."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import avqa
from avqa.network.groups import group_map
from tests.helpers import PAN, column, messages, pictures, psnr_of, rows_of

SHORT = ("--frames", 12, "--metrics", "psnr")
DOCS = Path(__file__).parents[2] / "docs/concealment.md"
COPY = """
def conceal(damage):
    for plane, earlier in zip(damage.planes, damage.before[0].planes):
        plane[:] = earlier
"""


@pytest.fixture
def mine(cli):
    """Writes mine.py into the working folder."""
    yield Path("mine.py").write_text
    sys.modules.pop("mine", None)


def grey_blocks(frame):
    return (frame[:144].reshape(9, 16, 11, 16) == 128).all(axis=(1, 3))


def test_the_example_in_the_docs_works(cli, mine):
    mine(re.search(r"```python\n(# mine.py.*?)```", DOCS.read_text(), re.DOTALL)[1])
    own, copy = (
        cli.json("run", PAN, *SHORT, "--slices", "row", "--loss", "8%", "--conceal", method)
        for method in ("mine:conceal", "copy")
    )
    assert own["concealment"]["method"] == own["settings"]["conceal"] == "mine:conceal"
    assert psnr_of(own) > psnr_of(copy) + 1


def test_a_method_is_given_the_mask_the_references_and_the_vectors():
    given = []
    packet = 9 * 5 + 2  # In decoding order the sixth picture, B frame 4, and its third row.
    avqa.run(
        PAN,
        frames=12,
        slices="row",
        bframes=2,
        align="timestamp",
        drop_packets=[packet],
        conceal=given.append,
    )
    (damage,) = given
    assert isinstance(damage, avqa.Damage) and isinstance(damage.after[0], avqa.Picture)
    assert [[p.frame for p in ps] for ps in ([damage], damage.before, damage.after)] == [
        [4],
        [3, 0],
        [6],
    ]
    assert damage.lost.shape == (9, 11) and np.flatnonzero(damage.lost.all(axis=1)).tolist() == [2]
    assert (damage.planes[0][32:48] == 128).all() and (damage.planes[2][16:24] == 128).all()
    assert np.isnan(damage.vectors[4:6]).all() and np.isfinite(damage.vectors[6:]).mean() > 0.9
    # A steady pan: B and P frames agree on the motion a frame, though their vectors span more.
    motion = [np.nanmedian(each.vectors, axis=(0, 1)) for each in (damage, *damage.after)]
    assert np.abs(motion[0]).max() > 0.5 and np.allclose(*motion, atol=0.3)
    with pytest.raises(ValueError, match="read-only"):
        damage.before[0].planes[0][0] = 0


@pytest.mark.parametrize(
    ("code", "name", "cause"),
    [
        (COPY, "mien:conceal", "cannot be loaded: ModuleNotFoundError"),
        (COPY, "mine:other", "cannot be loaded: AttributeError"),
        (COPY, "mine.py:conceal", "must be module:function"),
        (COPY, "bset", "did you mean best?"),
        ("conceal = 3", "mine:conceal", "is not a function"),
        ("def conceal(d):\n    1 / 0", "mine:conceal", "at frame 3, ZeroDivisionError"),
        ("def conceal(d):\n    d.compensate([1, 2, 3])", "mine:conceal", "mine.py, line 2)"),
        ("def conceal(d):\n    return d.before[0].planes", "mine:conceal", "must write into"),
        ("def conceal(d):\n    d.planes = d.before[0].planes", "mine:conceal", "must write into"),
    ],
)
def test_mistakes_in_a_method_are_named(cli, mine, code, name, cause):
    mine(code)
    assert cause in cli.error(
        "run", PAN, *SHORT, "--drop-frames", 3, "--conceal", name, "-o", "out"
    )
    assert not Path("out/result.json").exists()


def test_a_study_runs_no_code_that_it_names(cli, mine):
    mine("open('ran', 'w')\n" + COPY)
    Path("study.toml").write_text(f'clips = ["{PAN}"]\nconceal = ["copy", "mine:conceal"]')
    assert "only built-in and installed" in cli.error("sweep", "study.toml", "-o", "out")
    assert not Path("ran").exists()


def test_a_sweep_takes_an_installed_method_and_notices_when_it_changes(cli, monkeypatch):
    (info := Path("site/theirs-1.0.dist-info")).mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[avqa.concealment]\nagain = theirs:conceal\n")
    Path("site/theirs.py").write_text(COPY)
    monkeypatch.syspath_prepend(Path("site").absolute())
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    study = {"clips": [PAN], "frames": 12, "drop_frames": "3", "conceal": ["copy", "again"]}
    copy, again = avqa.sweep(study, "out", jobs=1).trials["psnr_y"]
    assert copy == again
    Path("site/theirs.py").write_text("def conceal(damage):\n    pass\n")
    result = avqa.sweep(study, "out", jobs=1)
    assert result.counts.computed == 1 and result.trials["psnr_y"][1] < copy - 1


def test_a_sweep_says_where_another_method_stood_in(cli):
    study = {
        "clips": [PAN],
        "frames": 8,
        "drop_frames": "3,5",
        "conceal": ["ffmpeg", "copy", "edge"],
    }
    result = avqa.sweep(study, "out", jobs=1)
    assert column("out/trials.csv", "pictures_substituted", str) == ["", "0", "2"]
    assert ["stood in for edge" in note for note in result.notes] == [True]


def test_a_sweeps_shortcuts_give_the_scores_of_a_run(cli):
    Path("pattern.txt").write_text("14 3 4")
    fixed = {"frames": 40, "gop": 10, "bframes": 1, "slices": "2", "loss": "4%", "metrics": "psnr"}
    for more in (
        {"conceal": ["ffmpeg", "best"]},
        {"conceal": "median", "fmo": ["dispersed", "wipe"]},
        {"conceal": ["copy"], "mb_pattern": "pattern.txt"},
    ):
        avqa.sweep({"clips": [PAN], "seeds": 2, **fixed, **more}, "out", jobs=1)
        for row in rows_of("out/trials.csv"):
            chosen = {key: row.get(key, value) for key, value in more.items()}
            result = avqa.run(PAN, seed=row["seed"], **fixed, **chosen)
            assert float(row["psnr_y"]) == pytest.approx(psnr_of(result.to_dict()), abs=1e-6)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_pattern_erases_macroblocks_numbered_without_the_stamp(cli, codec):
    Path("pattern.txt").write_bytes(
        "frame blocks\r\n0\r\n2 0 10, 11\t98 \r\n40 1\r\n".encode("utf-16")
    )
    flags = ("--codec", codec, "--mb-pattern", "pattern.txt", "--conceal", "none", "--save-video")
    document = cli.json("run", PAN, *SHORT, *flags, "-o", "out")
    assert np.flatnonzero(grey_blocks(pictures("out/repaired.y4m")[2])).tolist() == [0, 10, 11, 98]
    assert column("out/frames.csv", "status", str) == ["ok"] * 2 + ["damaged"] * 10
    assert column("out/frames.csv", "concealed")[2] == 4 / 99
    assert "names 1 frame beyond the last, 11" in messages(document)


def test_decode_takes_a_pattern_and_hides_the_erased_vectors(cli, mine):
    mine("import numpy\ndef conceal(d):\n    assert numpy.isnan(d.vectors[2:4, 2:4]).all()")
    Path("pattern.txt").write_text("5 12")
    cli.json("encode", PAN, "--frames", 8, "-o", "a.264")
    cli.json(
        "decode", "a.264", "--mb-pattern", "pattern.txt", "--conceal", "mine:conceal", "-o", "a.y4m"
    )
    assert np.flatnonzero(grey_blocks(pictures("a.y4m")[5])).tolist() == [12]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 99", "line 1 ('1 99') names macroblock 99, but a picture has 11x9"),
        ("1 2\n1 3", "names frame 1 a second time"),
        ("1 2\n3 -4", "line 2 ('3 -4') must hold a frame number"),
        ("1 2.5", "must hold a frame number"),
        ("# nothing", "names no frame"),
    ],
)
def test_a_bad_pattern_is_named(cli, text, cause):
    Path("pattern.txt").write_text(text)
    assert cause in cli.error(
        "run", PAN, *SHORT, "--mb-pattern", "pattern.txt", "--conceal", "copy"
    )


@pytest.mark.parametrize(
    ("kind", "groups", "drawn"),
    [
        ("interleaved", 3, "000000 111111 222222 000000"),
        ("dispersed", 2, "010101 101010 010101 101010"),
        ("dispersed", 4, "012301 230123 012301 230123"),
        ("foreground", 2, "111111 100001 100001 111111"),
        ("box-out", 2, "111111 100001 100001 100001"),  # By the loop in H.264's 8.2.2.4.
        ("raster", 2, "000000 000000 111111 111111"),
        ("wipe", 2, "000111 000111 000111 000111"),
    ],
)
def test_slice_group_maps(kind, groups, drawn):
    assert " ".join("".join(map(str, row)) for row in group_map(kind, 4, 6, groups)) == drawn


def test_a_lost_group_is_a_checkerboard(cli):
    flags = ("--fmo", "dispersed", "--conceal", "none", "--drop-packets", 2 * 4 + 1, "--save-video")
    document = cli.json("run", PAN, *SHORT, *flags, "-o", "out")
    expected = np.indices((9, 11)).sum(axis=0) % 2 == 1
    assert np.array_equal(grey_blocks(pictures("out/repaired.y4m")[4]), expected)
    assert (document["packets"]["sent"], document["packets"]["overhead"]) == (24, 0)
    assert document["packets"]["slices"] == {"sent": 24, "lost": 1, "loss_rate": 1 / 24}
    assert "simulated" in messages(document)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--fmo dispersed", "name a method"),
        ("--mb-pattern x.txt", "name a method"),
        ("--conceal copy --fmo wipe --fmo-groups 3", "--fmo-groups needs"),
        ("--frames 2 --conceal copy --fmo foreground --fmo-groups 8", "too few for 8"),
        ("--conceal copy --fmo wipe --transport rtp", "contradicts --transport rtp"),
    ],
)
def test_contradictions(cli, flags, cause):
    assert cause in cli.error("run", PAN, *flags.split())
