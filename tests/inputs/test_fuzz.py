import random

import pytest

from tests import fuzzing

WORDS = (b"\0\0\1", b"\xff" * 4, b"\0" * 4, b"9" * 30, b"-1", b"\n", b'"', b"[", b"1e999", b"nan")


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    return folder, fuzzing.seeds(folder)


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice((1, 1, 2, 5))):
        at = rng.randrange(min(len(content), rng.choice((100, 10_000))) + 1)
        start = rng.randrange(len(content) + 1)
        new = rng.choice((rng.randbytes(1), rng.choice(WORDS), content[start : start + 40], b""))
        content[at : at + rng.choice((len(new), len(new), 0, 7))] = new
    return bytes(content)


@pytest.mark.parametrize("parser", fuzzing.READERS)
def test_mutated_input_is_read_or_refused_with_our_own_error(corpus, parser):
    folder, seeds = corpus[0], corpus[1][parser]
    assert all(fuzzing.is_accepted(parser, seed, folder) for seed in seeds)
    rng = random.Random(parser)
    for _ in range(200):
        fuzzing.is_accepted(parser, mutated(rng.choice(seeds), rng), folder)


@pytest.mark.parametrize("parser", ["h264", "hevc"])
def test_units_of_one_byte_are_passed_over(corpus, parser):
    folder, (seed,) = corpus[0], corpus[1][parser]
    for first in range(0, 128, 2 if parser == "hevc" else 5):
        fuzzing.is_accepted(parser, seed + b"\0\0\1" + bytes([first]) + seed, folder)
    assert fuzzing.is_accepted(parser, seed + b"\0\0\1\x42" + seed, folder)


@pytest.mark.parametrize(
    ("parser", "content"),
    [
        ("y4m", b"YUV4MPEG2 W4 H1 C411p10\nFRAME\n" + bytes(12)),
        ("study", b'clips = "%s"' % (b"x" * 300)),
    ],
)
def test_what_fuzzing_has_found_is_refused(tmp_path, parser, content):
    assert not fuzzing.is_accepted(parser, content, tmp_path)
