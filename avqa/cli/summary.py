"""What a command prints on standard output: a short table, or JSON."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from avqa.cli.console import printable
from avqa.experiment import values
from avqa.monitor import plural

if TYPE_CHECKING:
    from avqa.experiment.results import ScoreResult

Row = tuple[str, str]

SCORE_NAMES = {
    "psnr_y": "PSNR Y",
    "psnr_u": "PSNR U",
    "psnr_v": "PSNR V",
    "ssim_y": "SSIM",
    "ssim_ffmpeg_y": "SSIM (FFmpeg)",
    "ms_ssim_y": "MS-SSIM",
    "vmaf": "VMAF",
}


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def show_stage(document: Mapping[str, Any], *, as_json: bool) -> None:
    """Print what a stage command did."""
    if as_json:
        print_json(document)
        return
    print_rows(_flow(flow) for flow in document.get("flows", ()))
    if "structure" in document:
        print_rows(_structure(document))
    if "output" in document:
        files = [("Freeze file", document["freeze_file"])] if "freeze_file" in document else []
        print_rows([*_facts(document), ("Wrote", _video(document["output"])), *files])


def show_result(result: "ScoreResult", *, as_json: bool) -> None:
    """Print the outcome of `run` or `score`."""
    document = result.to_dict()
    if as_json:
        print_json(document)
        return
    videos = [
        (key.title(), _video(document[key])) for key in ("source", "video") if key in document
    ]
    print_rows([*videos, *_facts(document)])
    print()
    print_rows(_scores(result))
    print()
    print_rows([("Worst frames", _worst_frames(result))])
    for folder, paths in groupby(result.files, lambda path: path.parent):
        print_rows([("Files", f"{folder}/"), ("", ", ".join(path.name for path in paths))])


def print_rows(rows: Sequence[Row] | Iterator[Row]) -> None:
    for label, text in rows:
        print(f"{label:<16}{printable(text)}".rstrip())


def _video(facts: Mapping[str, Any]) -> str:
    return "{name} ({width}x{height} {pix_fmt}, {fps:.5g} fps)".format_map(facts)


def _facts(document: Mapping[str, Any]) -> Iterator[Row]:
    if stream := document.get("stream"):
        share = stream.get("stamp_share")
        stamp = f", {share:.1%} of it for the stamp" if share else ""
        yield "Bit rate", f"{stream['bitrate'] / 1000:,.1f} kbit/s{stamp}"
    if packets := document.get("packets"):
        yield from _losses(packets)
    if concealed := document.get("concealment"):
        whole = concealed["whole"]
        share, frames = concealed["share"], plural(concealed["pictures"], "frame")
        yield "Concealed", f"{share:.1%} of the area, in {frames}, by {concealed['method']}"
        if whole:
            yield "", f"{len(whole):,} of them wholly{_some(whole)}"
    if alignment := document.get("alignment"):
        sure = f"; confidence {alignment['confidence']:.1%}" if "confidence" in alignment else ""
        yield "Aligned by", f"{alignment['method']} ({alignment['reason']}{sure})"
    frames = document.get("frames", {})
    if "missing" in frames:
        missing = frames["missing"]
        yield "Frames missing", f"{len(missing):,} of {frames['source']:,}{_some(missing)}"
        kinds = {"late": "came too late", "extra": "repeat a frame or show none"}
        if spare := [f"{frames[kind]:,} {text}" for kind, text in kinds.items() if frames[kind]]:
            yield "Pictures", f"{frames['decoded']:,}, of which {' and '.join(spare)}"
    elif frames:
        yield "Frames", f"{frames.get('source') or frames['decoded']:,}"
    if seen := document.get("playback"):
        yield from _playback(seen)


def _losses(packets: Mapping[str, Any]) -> Iterator[Row]:
    share = "{lost:,} of {sent:,} ({loss_rate:.1%})".format_map
    if packets["transport"] != "nal":
        yield (
            "Transport",
            "{transport}, {overhead:.1%} overhead with UDP and IP".format_map(packets),
        )
    yield "Packets lost", share(packets)
    if packets["lost"]:
        types = (f"{t} {part['loss_rate']:.1%}" for t, part in packets["by_frame_type"].items())
        yield (
            "",
            f"{packets['bytes']['loss_rate']:.1%} of the bytes; by frame type {', '.join(types)}",
        )
        if packets["transport"] != "nal":
            yield "Slices hit", share(packets["slices"])


def _flow(flow: Mapping[str, Any]) -> Row:
    text = "{kind}, {source} to {destination}, {packets:,} packets in {seconds:.1f} s"
    if "ssrc" in flow:
        text += (
            "; RTP type {payload_type}, SSRC {ssrc}: {lost:,} lost, {duplicates:,} duplicated, "
            "{reordered:,} out of order"
        )
    return f"Flow {flow['flow']}", text.format_map(flow)


def _structure(document: Mapping[str, Any]) -> Iterator[Row]:
    stream, facts = document["stream"], document["structure"]

    def tally(key: str, layout: str = "{1:,} {0}") -> str:
        return ", ".join(layout.format(*pair) for pair in facts[key].items())

    yield "Stream", _video(document["source"])
    yield (
        "Codec",
        f"{stream['codec']}, {stream['bytes']:,} bytes, {stream['bitrate'] / 1000:,.1f} kbit/s",
    )
    yield (
        "Frames",
        f"{document['frames']['source']:,}: {tally('frame_types')}; {facts['key_frames']:,} key",
    )
    yield "Starts with", facts["opening"]
    yield "Pictures", f"{facts['pictures']:,}: {tally('structures')}"
    unreadable = "; {unreadable_slices:,} unreadable" * (facts["unreadable_slices"] > 0)
    yield (
        "Slices",
        ("{slices:,}, the largest of {largest_slice_bytes:,} bytes" + unreadable).format_map(facts),
    )
    yield "NAL units", f"{facts['nal_units']:,}: {tally('nal_types', '{1:,} of type {0}')}"
    if packets := document.get("packets"):
        yield "Packets", "{sent:,} as {transport}, {overhead:.1%} overhead".format_map(packets)


def _playback(seen: Mapping[str, Any]) -> Iterator[Row]:
    how = " (estimated from dips in PSNR)" if seen["damaged_is_estimate"] else ""
    yield "Frames damaged", f"{seen['damaged_share']:.1%}, with the missing ones{how}"
    freezes = "{freeze_count:,}, {freeze_total_s:.2f} s in all, longest {freeze_longest_s:.2f} s"
    count = freezes.format_map(seen) if seen["freeze_count"] else "none"
    yield "Freezes", f"{count}; harmonic frame rate {seen['harmonic_fps']:.1f} fps"
    yield "EvalVid MOS", f"{seen['mos']:.2f} of 5"


def _some(numbers: list[int]) -> str:
    runs = values.ranges(numbers)
    text = values.ranges_text(runs[:8]).replace(",", ", ")
    return f" ({text}{', ...' if len(runs) > 8 else ''})" if runs else ""


def show_number(name: str, value: float) -> str:
    if name.startswith("psnr"):
        return f"{value:.2f} dB"
    return f"{value:.2f}" if name == "vmaf" else f"{value:.4f}"


def _scores(result: "ScoreResult") -> Iterator[Row]:
    coding = result.scores.get("coding")
    heads = ("Before network", "After network") if coding else ("Mean", "5th percentile")
    yield "", "".join(f"{head:>16}" for head in (*heads, "Worst frame"))
    for name, total in result.scores["total"].items():
        cells = (coding[name].mean, total.mean) if coding else (total.mean, total.p5)
        yield SCORE_NAMES[name], "".join(f"{show_number(name, x):>16}" for x in (*cells, total.min))


def _worst_frames(result: "ScoreResult") -> str:
    name, score = next(iter(result.scores["total"].items()))
    worst = score.values.argsort(kind="stable")[:3]
    return ", ".join(f"{frame} ({show_number(name, score.values[frame])})" for frame in worst)
