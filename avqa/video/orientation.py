"""Applying a container's display matrix, which PyAV leaves to its caller."""

import math
import struct
from dataclasses import replace

import av
import numpy as np
from av.sidedata.sidedata import Type

from avqa.support.monitor import Monitor
from avqa.video.convert import converted
from avqa.video.frame import Frame, Video


def display_matrix(picture: av.VideoFrame) -> bytes | None:
    matrix = picture.side_data.get(Type.DISPLAYMATRIX)
    return None if matrix is None else bytes(matrix)


def upright(video: Video, matrix: bytes | None, monitor: Monitor) -> Video:
    """`video` as a player shows it."""
    if matrix is None:
        return video
    # The matrix sends the pixel (x, y) to (a x + c y, b x + d y).
    a, b, _, c, d = struct.unpack_from("=5i", matrix)
    degrees = round(math.degrees(math.atan2(b, a))) % 360
    if degrees % 90:
        monitor.warn(f"{video.name}: asks for a turn of {degrees} degrees, which was not applied")
        return video
    transposed, mirrored = degrees in (90, 270), a * d - b * c < 0
    if not (degrees or mirrored):
        return video
    across, down = (c, b) if transposed else (a, d)
    monitor.note(
        f"{video.name}: rotated {degrees} degrees clockwise{' and mirrored' if mirrored else ''}, "
        "as its display matrix asks"
    )
    if transposed and video.format.chroma == "422":
        video = converted(video, replace(video.format, chroma="444"))
    format = video.format
    if transposed:
        aspect = 1 / format.pixel_aspect if format.pixel_aspect else None
        format = replace(format, width=format.height, height=format.width, pixel_aspect=aspect)
    flips = (slice(None, None, -1 if down < 0 else 1), slice(None, None, -1 if across < 0 else 1))

    def turn(frame: Frame) -> Frame:
        planes = ((plane.T if transposed else plane)[flips] for plane in frame.planes)
        return frame._replace(planes=tuple(map(np.ascontiguousarray, planes)))

    return video.map(turn, format)
