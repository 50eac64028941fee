"""How results are put into words, in the terminal and in reports. It does without numpy."""

from collections.abc import Container, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from avqa.settings import values
from avqa.support.monitor import plural

if TYPE_CHECKING:
    from avqa.results.types import ScoreResult, Timing

Row = tuple[str, str]
"""A label, which is empty on a row that continues the one before, and its text."""

SCORE_NAMES = {
    "psnr_y": "PSNR Y",
    "psnr_u": "PSNR U",
    "psnr_v": "PSNR V",
    "ssim_y": "SSIM",
    "ssim_ffmpeg_y": "SSIM (FFmpeg)",
    "ms_ssim_y": "MS-SSIM",
    "vmaf": "VMAF",
    "vqm": "VQM",
}
MEASURE_NAMES = SCORE_NAMES | {
    "psnr_y_pooled": "PSNR Y, pooled",
    "bitrate": "Bit rate",
    "wire_bitrate": "Wire rate",
    "frame_delay_ms_p95": "Frame delay, 95%",
    "freeze_total_s": "Frozen",
}
_OF_A_CLOCK = ("wire_bitrate", "frame_delay_ms_p95", "freeze_total_s")


class Unit(NamedTuple):
    """How a measure is shown."""

    symbol: str = ""
    factor: float = 1.0
    decimals: int = 4


_UNITS = {
    **dict.fromkeys(("psnr_y", "psnr_u", "psnr_v", "psnr_y_pooled"), Unit("dB", decimals=2)),
    "vmaf": Unit(decimals=2),
    **dict.fromkeys(("bitrate", "wire_bitrate"), Unit("kbit/s", factor=0.001, decimals=1)),
    "frame_delay_ms_p95": Unit("ms", decimals=0),
    "freeze_total_s": Unit("s", decimals=2),
}


def unit_of(name: str) -> Unit:
    return _UNITS.get(name, Unit())


def headline_measures(measures: Container[str]) -> list[str]:
    """Those of a sweep's that its tables and plots show."""
    names = [*SCORE_NAMES, *(_OF_A_CLOCK if "wire_bitrate" in measures else ())]
    return [name for name in names if name in measures and name not in ("psnr_u", "psnr_v")]


def label_text(axis: str, value: object) -> str:
    """A study's value of a setting, with rates as they are printed everywhere."""
    if axis in ("loss", "reduce", "feedback_loss", "mode_choice") and isinstance(value, float):
        return f"{value * 100:g}%"
    if axis in ("bitrate", "link_rate") and isinstance(value, int):
        return show_number("bitrate", value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def labels_text(labels: Mapping[str, object]) -> str:
    """'gop 15, loss 5%'. Clips and variants have names of their own."""
    return ", ".join(
        f"{axis} " * (axis not in ("clip", "variant")) + label_text(axis, value)
        for axis, value in labels.items()
    )


def printable(text: str) -> str:
    """`text` on one line, with control characters and undecodable bytes escaped."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def video_text(facts: Mapping[str, Any]) -> str:
    return "{name} ({width}x{height} {pix_fmt}, {fps:.5g} fps)".format_map(facts)


def fact_rows(document: Mapping[str, Any]) -> Iterator[Row]:
    if stream := document.get("stream"):
        share = stream.get("stamp_share")
        stamp = f", about {share:.0%} of it for the stamp" if share else ""
        yield "Bit rate", show_number("bitrate", stream["bitrate"]) + stamp
    if packets := document.get("packets"):
        yield from _losses(packets)
    if delivery := document.get("delivery"):
        yield from _delivery(delivery, document["settings"])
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
        if (first := frames.get("first")) is not None:
            yield "Overlap", f"source frames {first} to {first + frames['source'] - 1}"
        yield "Frames missing", f"{len(missing):,} of {frames['source']:,}{_some(missing)}"
        if withheld := frames["withheld"]:
            yield "", f"{len(withheld):,} arrived, but the decoder withheld them{_some(withheld)}"
        kinds = {"late": "came too late", "extra": "repeat a frame or show none"}
        if spare := [f"{frames[kind]:,} {text}" for kind, text in kinds.items() if frames[kind]]:
            yield "Pictures", f"{frames['decoded']:,}, of which {' and '.join(spare)}"
    elif frames:
        yield "Frames", f"{frames.get('source') or frames['decoded']:,}"
    if seen := document.get("playback"):
        yield from _playback(seen)


def requirement_rows(document: Mapping[str, Any]) -> Iterator[Row]:
    for each in document.get("requirements", ()):
        found = "has no value" if each["value"] is None else f"is {each['value']:.10g}"
        yield "Passed" if each["passed"] else "FAILED", f"{each['require']} (it {found})"


def _losses(packets: Mapping[str, Any]) -> Iterator[Row]:
    share = "{lost:,} of {sent:,} ({loss_rate:.1%})".format_map
    if packets["transport"] != "nal":
        yield (
            "Transport",
            "{transport}, {overhead:.1%} overhead with UDP and IP".format_map(packets),
        )
    if done := packets.get("reduction"):
        yield (
            "Reduced by",
            "{achieved:.1%} of the bits ({asked:.1%} asked), by {policy}".format_map(done),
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


def _delivery(facts: Mapping[str, Any], settings: Mapping[str, Any]) -> Iterator[Row]:
    if settings["profile"]:
        yield "Profile", settings["profile"]
    dropped = "{dropped:,} dropped" + " and {queue_dropped:,} more by the queue" * bool(
        facts["queue_dropped"]
    )
    yield (
        "On the wire",
        f"{show_number('bitrate', facts['wire_bitrate'])} in "
        f"{plural(facts['datagrams'], 'datagram')}, " + dropped.format_map(facts),
    )
    words = {
        "recovered_fec": "restored by FEC",
        "recovered_retransmission": "resent in time",
        "late": "too late",
    }
    if told := [f"{facts[key]:,} {text}" for key, text in words.items() if facts[key]]:
        yield "", f"packets: {', '.join(told)}"
    if requests := facts["keyframe_requests"]:
        yield "", f"{plural(requests, 'request')} for a key frame"
    spread = "{p50:,.0f} ms in the median, {p95:,.0f} for 95%, {max:,.0f} at most".format_map
    shown, whole = facts["frame_delay_ms"], facts["frame_whole_ms"]
    has_deadline = settings["deadline"] not in (None, "none")
    if shown["max"] is not None:
        yield (
            "Frame delay",
            f"{shown['max']:,.0f} ms, by the deadline" if has_deadline else spread(shown),
        )
    if has_deadline and whole["max"] is not None:
        yield "Whole after", spread(whole)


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


def show_number(name: str, value: float, reach: float | None = None, sign: str = "") -> str:
    """With the `reach` of its interval after that `sign`, if it has one."""
    unit, factor, decimals = unit_of(name)
    numbers = (f"{x * factor:,.{decimals}f}" for x in (value, reach) if x is not None)
    return f"{f' {sign} '.join(numbers)} {unit}".rstrip()


def score_table(result: "ScoreResult") -> list[list[str]]:
    """A row of headings, and a row for each score."""
    coding = result.scores.get("coding")
    heads = ("Before network", "After network") if coding else ("Mean", "5th percentile")
    rows = [["", *heads, "Worst frame"]]
    for name, total in result.scores["total"].items():
        cells = (coding[name].mean, total.mean) if coding else (total.mean, total.p5)
        rows.append([SCORE_NAMES[name], *(show_number(name, x) for x in (*cells, total.worst))])
    return rows


def timing_rows(timing: "Timing | None") -> Iterator[Row]:
    if timing:
        yield "Running time", f"{timing.decoding_ms:.2f} ms a frame to decode and conceal"
        if timing.concealing_ms is not None:
            yield "", f"{timing.concealing_ms:.2f} ms a damaged picture in the method itself"
