"""Cropping and padding at the right and bottom edges."""

import numpy as np

from avqa.video.frame import Frame, Video, VideoFormat


def crop(frame: Frame, format: VideoFormat) -> Frame:
    """A view of the top left of `frame`, of the size of `format`."""
    if frame.planes[0].shape == (format.height, format.width):
        return frame
    pairs = zip(frame.planes, format.shapes, strict=True)
    planes = tuple([plane[:rows, :columns] for plane, (rows, columns) in pairs])
    return Frame(planes, frame.time_s, frame.known_as)


def cropped(video: Video, width: int, height: int) -> Video:
    """The top left `width` by `height` pixels of each frame."""
    format = video.format.resized(width, height)
    return video if format == video.format else video.map(lambda frame: crop(frame, format), format)


def even(length: int) -> int:
    """`length`, rounded up to an even number."""
    return length + length % 2


def padded_to_even(video: Video) -> Video:
    """`video` with its last column or row repeated where its width or height is odd."""
    format = video.format.resized(even(video.format.width), even(video.format.height))

    def pad(frame: Frame) -> Frame:
        planes = (
            np.pad(plane, ((0, rows - plane.shape[0]), (0, columns - plane.shape[1])), "edge")
            for plane, (rows, columns) in zip(frame.planes, format.shapes, strict=True)
        )
        return frame._replace(planes=tuple(planes))

    return video if format == video.format else video.map(pad, format)
