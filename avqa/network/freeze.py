"""The receiver that does not conceal: it decodes whole pictures whose references it has decoded."""

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.syntax import Role
from avqa.network.packets import Mask, Packets


def decodable_pictures(packets: Packets, lost: Mask) -> NDArray[np.bool_]:
    """A flag for each picture. The two fields of a frame have the same."""
    stream, is_hit = packets.stream, packets.lost_units(lost)
    pictures, is_header = stream.pictures, stream.units["role"] == Role.PARAMETER_SET
    is_whole = ~np.logical_or.reduceat(is_hit, pictures["first_unit"])
    has_headers, lacks_headers = (
        np.logical_or.reduceat(units, pictures["first_unit"])
        for units in (is_header, is_header & is_hit)
    )
    can_start = np.logical_or.accumulate(has_headers & ~lacks_headers) | ~is_header.any()
    usable = (is_whole & can_start).tolist()
    for index, references in enumerate(packets.references.of_picture):
        usable[index] = usable[index] and all(usable[each] for each in references)
    return ~np.isin(pictures["frame"], pictures["frame"][~np.array(usable, bool)])
