"""The slice data of one HEVC coding tree block that carries nothing (7.3.8)."""

from functools import lru_cache

from avqa.bitstream.bits import BitWriter
from avqa.bitstream.hevc_parameters import PictureTools, SequenceTools
from avqa.bitstream.mend.cabac import Cabac

# The contexts' initial values (9.3.2.2), in I slices but for the first two.
_SKIP, _SPLIT_IN_P = (197, 185, 201), (107, 139, 126)
_SPLIT, _BYPASS, _PARTITION, _LUMA_MODE, _CHROMA_MODE = (
    (139, 141, 157),
    (154,),
    (184,),
    (184,),
    (63,),
)
_TRANSFORM_SPLIT, _LUMA_CODED, _CHROMA_CODED = (153, 138, 138), (111, 141), (94,)


@lru_cache(maxsize=64)
def empty_block(
    sequence: SequenceTools,
    picture: PictureTools,
    sizes: range,
    chroma: str,
    width: int,
    height: int,
    *,
    is_intra: bool,
) -> BitWriter:
    """A block, alone in its slice, of which `width` by `height` pixels lie in the picture.

    It is skipped, with the first merge candidate, or if it `is_intra` predicted without a residual.
    """
    cabac = Cabac(picture.qp)
    depths: dict[tuple[int, int], int] = {}  # Of the coding units so far, for each 8x8 cell.

    def tree(x: int, y: int, size: int) -> None:
        side, depth = 1 << size, sizes[-1] - size
        if x >= width or y >= height:
            return
        if size > sizes[0] and (x + side > width or y + side > height):
            for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
                tree(x + right * side // 2, y + down * side // 2, size - 1)
            return
        beside = [depths[cell] for cell in ((x - 8, y), (x, y - 8)) if cell in depths]
        if size > sizes[0]:
            deeper = sum(other > depth for other in beside)
            cabac.decision("split", _SPLIT if is_intra else _SPLIT_IN_P, deeper, False)
        if picture.has_bypass:
            cabac.decision("bypass", _BYPASS, 0, False)
        if is_intra:
            _intra_unit(cabac, sequence, chroma, size, is_smallest=size == sizes[0])
        else:
            cabac.decision("skip", _SKIP, len(beside), True)
        cells = range(0, side, 8)
        depths.update({(x + right, y + down): depth for right in cells for down in cells})

    tree(0, 0, sizes[-1])
    return cabac.finish()


def _intra_unit(
    cabac: Cabac, tools: SequenceTools, chroma: str, size: int, *, is_smallest: bool
) -> None:
    if is_smallest:
        cabac.decision("partition", _PARTITION, 0, True)
    if size in tools.pcm_sizes:
        cabac.go_on()
    cabac.decision("luma mode", _LUMA_MODE, 0, True)
    cabac.bypass_zero()
    if chroma != "gray":
        cabac.decision("chroma mode", _CHROMA_MODE, 0, False)
    depth = max(size - tools.transform_sizes[-1], 0)
    if depth == 0:
        _unsplit(cabac, tools, size, depth)
    for _ in range({"gray": 0, "422": 2 if depth and size > 3 else 4}.get(chroma, 2)):
        cabac.decision("chroma coded", _CHROMA_CODED, 0, False)
    for _ in range(4**depth):
        if depth:
            _unsplit(cabac, tools, size - depth, depth)
        cabac.decision("luma coded", _LUMA_CODED, int(depth == 0), False)


def _unsplit(cabac: Cabac, tools: SequenceTools, size: int, depth: int) -> None:
    if size > tools.transform_sizes[0] and depth < tools.intra_transform_depth:
        cabac.decision("transform split", _TRANSFORM_SPLIT, 5 - size, False)
