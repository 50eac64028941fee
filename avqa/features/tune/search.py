"""Searching for the encoding that looks best after a lossy network."""

import math
import shlex
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.codec.parameters import parameter_text
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.experiment.timing import advise
from avqa.features.study.statistics import describe
from avqa.features.tune.candidates import Candidates, Choice
from avqa.features.tune.repair import Repair, is_searched, reach_of_units, repairs_to_try, simulated
from avqa.inputs.opening import Inputs, check_length
from avqa.metrics.definitions import psnr
from avqa.network.timed.schedule import Schedule
from avqa.report.wording import show_number
from avqa.results.document import document
from avqa.results.types import describe_video
from avqa.settings import values
from avqa.settings.command_line import repeating_command
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import DEFAULTS, Settings
from avqa.settings.parsing import parsed
from avqa.support.monitor import Monitor

_GOPS = (1, 2, 3, 5, 8, 15, 30, 60, 120, 250)
_HEADERS = 40  # RTP, UDP and IP.
_ROUGH, _CLOSE = 0.05, 0.01
_RATE_EXPONENT = 1.3  # Twice the bits give about 4 dB.
_FINALISTS, _RIVALS = 4, 2
_USUAL_TRIALS, _MOST_TRIALS = 30, 240
_ENOUGH_LOSSES, _FEW_LOSSES = 500, 20
_NEAR_ENOUGH = 1.1  # Mode choice is slow, so it gets trials only if the model gives it a chance.
_REPAIRS_ENCODED, _PACKETS_TO_SCREEN = 3, 20_000


def options(settings: Settings, pinned: Collection[str]) -> dict[str, tuple[Any, ...]]:
    """What is searched, in that order. Slices fill a packet, or a third of one."""
    full, params = settings.packets.mtu - _HEADERS, settings.encoding.encoder_params
    guarded = ":".join(filter(None, (params, "constrained-intra=1")))
    every: dict[str, tuple[Any, ...]] = {
        "gop": _GOPS,
        "bframes": (0, 2),
        "intra_refresh": (False, True),
        "slices": (f"{max(50, full)}B", f"{max(50, full // 3)}B", "frame"),
        "temporal_layers": (1, 2, 3),
        "encoder_params": (params, guarded)
        if codec_named(settings.encoding.codec).stand_ins
        else (params,),
    }
    return {k: (settings[k],) if k in pinned else v for k, v in every.items()}


def prepared(settings: Settings) -> Settings:
    """With what tuning always uses: no stamp, and PSNR alone."""
    if not (settings.encoding.bitrate and 0 < settings.network.loss < 1):
        raise AvqaError(
            "tune needs the network: give --bitrate, and a --loss above 0% and below 100%"
        )
    if settings.packets.transport == "nal":
        raise AvqaError("tune counts the packets' headers; give --transport rtp or ts")
    timed = settings.network.delivery
    if timed.deadline is not None and timed.deadline < (timed.delay or 0):
        raise AvqaError("--deadline is shorter than --delay, so no encoding arrives in time")
    return settings.changed(align="timestamp", metrics=("psnr",))


def tune(
    name: str, trials: int | None, pinned: Collection[str], settings: Settings, inputs: Inputs
) -> dict[str, Any]:
    """The JSON document. With 0 `trials` the model alone decides. None lets the losses set them."""
    trials = parsed("trials", trials, values.integer(0, 100_000))
    if trials == 1:
        raise AvqaError("--trials 1 gives no confidence interval; give 0, or 2 or more")
    settings, source = prepared(settings), inputs.open_source(name)
    candidates = Candidates(source, settings, inputs, _ROUGH)
    default = Choice(*(settings[each] for each in Choice._fields))
    if is_searched(settings.network.delivery):
        default = default._replace(retransmit=default.retransmit or 0, fec=default.fec or "none")
    candidates.refine(default, _CLOSE)
    check_length(source, candidates[default].sent.count, settings.input.frames, inputs.monitor)
    lost_a_trial = settings.network.loss * len(candidates[default].sent.packets)
    if trials is None:  # Where a trial loses few packets, luck would choose among the finalists.
        trials = min(max(math.ceil(_ENOUGH_LOSSES / lost_a_trial), _USUAL_TRIALS), _MOST_TRIALS)
    if 0 < trials * lost_a_trial < _FEW_LOSSES:
        inputs.monitor.warn(
            f"{trials} trials lose only about {trials * lost_a_trial:.0f} packets in all, so "
            "neither the choice nor its interval can be trusted; give more --trials or --frames"
        )
    seeds, scale = range(settings.network.seed, settings.network.seed + trials), 1.0
    if trials and candidates.has_model and settings.concealment.conceal != "copy":
        # The model conceals by copying. The defaults' trials tell how much better this method is.
        own = candidates[default]
        harm = candidates.tried(default, seeds).mean() - own.coding
        scale = float(np.clip(harm / max(own.expected - own.coding, 1e-9), 0.1, 2))

    def cost(choice: Choice) -> float:
        found = candidates[choice]
        coding = found.coding * (found.wire_rate / candidates.target) ** _RATE_EXPONENT
        return float(coding + scale * (found.expected - found.coding))

    best, choices, walked = default, options(settings, pinned), set[Repair]()
    while True:  # The best repair depends on the encoding, and the best encoding on the repair.
        repairs = _promising(candidates, best, default, scale, settings)
        start = min((best, *(best._replace(**each._asdict()) for each in repairs)), key=cost)
        if start.repair in walked:
            break
        walked.add(start.repair)
        best = _descend(
            start, choices, cost, candidates[default].sent.count, settings.encoding.codec
        )
    finalists = sorted(candidates, key=cost)[: _FINALISTS if trials else 1]
    if rivals := _with_mode_choice(candidates, best, choices, pinned, settings):
        limit = _NEAR_ENOUGH * cost(finalists[0])
        finalists += [rival for rival in sorted(rivals, key=cost)[:_RIVALS] if cost(rival) < limit]
        finalists = sorted(finalists, key=cost)[: None if trials else 1]
    for choice in finalists:
        candidates.refine(choice, _CLOSE)
    best = finalists[0]
    if trials:
        best = min((*finalists, default), key=lambda choice: candidates.tried(choice, seeds).mean())
    gain: dict[str, Any] = {
        "predicted_db": _db(candidates[best].expected) - _db(candidates[default].expected)
    }
    if trials:  # New seeds, since the winner may have been lucky with the old ones.
        fresh = range(seeds.stop, seeds.stop + trials)
        gain |= _gain(candidates.tried(default, fresh), candidates.tried(best, fresh))
    return _document(name, candidates, default, best, gain, seeds, inputs.monitor)


def _with_mode_choice(
    candidates: Candidates,
    best: Choice,
    choices: dict[str, tuple[Any, ...]],
    pinned: Collection[str],
    settings: Settings,
) -> list[Choice]:
    """Rivals to `best` that choose their modes for the losses which its repair leaves."""
    if "mode_choice" in pinned or settings.encoding.encoder_params or not candidates.has_model:
        return []
    network, sent, loss = (
        best.repair.on(candidates.network),
        candidates[best].sent,
        settings["loss"],
    )
    if network.plan:
        chances = simulated(sent, network, _PACKETS_TO_SCREEN).chances
        loss = round(float(chances[sent.stream.is_slice].mean()), 3)
    plainest = {name: choices[name][0] for name in ("bframes", "intra_refresh", "encoder_params")}
    gop = max((gop for gop in choices["gop"] if gop < 2 * sent.count), default=best.gop)
    rival = best._replace(**plainest, gop=gop, mode_choice=loss)
    rivals = (rival._replace(slices=slices) for slices in choices["slices"])
    return [each for each in rivals if loss and each.is_valid(settings.encoding.codec)]


def _promising(
    candidates: Candidates, best: Choice, default: Choice, scale: float, settings: Settings
) -> list[Repair]:
    """The few that look best on the packets of `best`, before any is encoded for."""
    found = candidates[best]
    repairs = repairs_to_try(candidates[default].sent, settings.network.delivery)
    if len(repairs) <= _REPAIRS_ENCODED:
        return repairs
    unrepaired = simulated(found.sent, default.repair.on(candidates.network), _PACKETS_TO_SCREEN)
    harm = scale * (candidates.predicted(found.sent, default.repair)[1] - found.coding)
    reach = reach_of_units(found.sent)

    def guess(repair: Repair) -> float:
        rate, chances = simulated(found.sent, repair.on(candidates.network), _PACKETS_TO_SCREEN)
        left = float(chances @ reach) / max(float(unrepaired.chances @ reach), 1e-9)
        return float(found.coding * (rate / candidates.target) ** _RATE_EXPONENT + harm * left)

    return sorted(repairs, key=guess)[:_REPAIRS_ENCODED]


def _descend(
    best: Choice,
    choices: dict[str, tuple[Any, ...]],
    cost: Callable[[Choice], float],
    count: int,
    codec: str,
) -> Choice:
    """Walk the GOP lengths downhill, try each other change, and walk them again."""
    gops = sorted({best.gop, *(gop for gop in choices["gop"] if gop < 2 * count)})
    for name in ("gop", *list(choices)[1:], "gop"):
        if name != "gop":
            others = (best._replace(**{name: value}) for value in choices[name])
            best = min((best, *(each for each in others if each.is_valid(codec))), key=cost)
            continue
        for step in (-1, 1):
            start = gops.index(best.gop)
            for gop in gops[start::step][1:]:
                other = best._replace(gop=gop)
                if not other.is_valid(codec) or cost(other) >= cost(best):
                    break
                best = other
            if best.gop != gops[start]:
                break
    return best


def _db(error: float) -> float:
    return float(psnr(np.array([error]), 8)[0])


def _gain(before: NDArray[np.float64], after: NDArray[np.float64]) -> dict[str, float]:
    """In pooled PSNR, with the 95% interval of the delta method for pairs of one seed."""
    gain = _db(after.mean()) - _db(before.mean())
    shares = before / max(before.mean(), 1e-12) - after / max(after.mean(), 1e-12)
    mean, _, _, high, _ = describe(shares[:, None])[0]
    reach = 10 / math.log(10) * (high - mean)
    interval = {"ci_low": gain - reach, "ci_high": gain + reach}
    return {"db": gain, **interval, "trials": len(shares), "is_shown": bool(gain > reach)}


def _document(
    name: str,
    candidates: Candidates,
    default: Choice,
    best: Choice,
    gain: dict[str, Any],
    first_seeds: range,
    monitor: Monitor,
) -> dict[str, Any]:
    def pooled(errors: list[float]) -> float | None:
        return _db(float(np.mean(errors))) if errors else None

    rows = {
        choice: {
            **{name: value for name, value in choice._asdict().items() if value is not None},
            "wire_bitrate": found.wire_rate,
            "loss_free_psnr_y": _db(found.coding),
            "predicted_psnr_y": _db(found.expected),
            "selection_psnr_y": pooled([v for k, v in found.trials.items() if k in first_seeds]),
            # The latest seeds, which for the winner and the defaults are those of the gain.
            "measured_psnr_y": pooled([*found.trials.values()][-len(first_seeds) :]),
        }
        for choice, found in candidates.items()
    }
    for label, choice in (("defaults", default), ("chosen settings", best)):
        if abs((rate := candidates[choice].wire_rate) / candidates.target - 1) > 3 * _CLOSE:
            monitor.warn(
                f"the {label} came to {show_number('bitrate', rate)} on the wire, not "
                f"{show_number('bitrate', candidates.target)}, so the gain is not one at equal "
                "bit rate"
            )
    chosen = candidates[best]
    if plan := best.repair.on(candidates.network).plan:
        advise(
            Schedule(chosen.sent.packets, plan, chosen.sent.coded_format.fps),
            chosen.wire_rate,
            monitor,
        )
    command = repeating_command("run", [name], chosen.settings.changed(metrics=DEFAULTS.metrics))
    encoding = chosen.settings.encoding
    if best.mode_choice:  # No parameters make the encoder do that.
        plain = [choice for choice in rows if not choice.mode_choice] or [best]
        tried = [choice for choice in plain if candidates[choice].trials]
        score = "selection_psnr_y" if tried else "predicted_psnr_y"
        encoding = candidates[max(tried or plain, key=lambda c: rows[c][score])].settings.encoding
        monitor.note(
            "only avqa's encoder has --mode-choice, so the parameters for x264 are those of the "
            + ("best candidate without it" if not encoding.mode_choice else "other settings alone")
        )
    encoder = codec_named(encoding.codec).encoder
    params = encoder.parameters(chosen.sent.coded_format, encoding)
    return document(
        source=describe_video(name, chosen.sent.source.format),
        settings=chosen.settings.to_dict((*COMMAND_SETTINGS["tune"], "align")),
        flags=shlex.join(shlex.split(command)[3:]),
        encoder={"name": f"lib{encoder.name}", "parameters": params},
        **({"x264_params": parameter_text(params)} if encoder.name == "x264" else {}),
        predicted_by="model" if candidates.has_model else "trials",
        gain=gain,
        default=rows[default],
        best=rows[best],
        candidates=list(rows.values()),
        notes=monitor.notes,
        warnings=monitor.warnings,
    )
