"""Writing vector code for numba's intrinsics as arithmetic.

The compiler's own vectorisation cannot keep a filter's window in registers. These vectors have 16
lanes everywhere, and LLVM splits them to suit the processor.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

LANES = 16
FLOAT, INT = ir.FloatType(), ir.IntType(32)
_MAY_FUSE = ("contract",)
generated: Callable[[Any], Callable[..., Any]] = intrinsic  # Callers leave out `typer`.


@dataclass(frozen=True)
class Vector:
    """A vector of floats or of integers, in code that is being generated."""

    builder: Any
    value: Any

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._apply("add", other)

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self._apply("sub", other)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._apply("mul", other)

    def __truediv__(self, other: "Vector") -> "Vector":
        return self._apply("div", other)

    def __rshift__(self, bits: int) -> "Vector":
        return self._apply("lshr", bits)

    def apart(self, other: "Vector") -> "Vector":
        """The absolute difference of unsigned integers."""
        is_larger = self.builder.icmp_unsigned(">", self.value, other.value)
        larger = self._new(self.builder.select(is_larger, self.value, other.value))
        return larger - self._new(self.builder.select(is_larger, other.value, self.value))

    def plus_at_most(self, other: "Vector") -> "Vector":
        """The sum of unsigned integers, which stops at the largest."""
        total = self + other
        has_wrapped = self.builder.icmp_unsigned("<", total.value, self.value)
        largest = total.value.type([-1] * total.value.type.count)
        return self._new(self.builder.select(has_wrapped, largest, total.value))

    def _apply(self, name: str, other: "Vector | float") -> "Vector":
        kind = self.value.type
        right = other.value if isinstance(other, Vector) else kind([other] * kind.count)
        if kind.element == FLOAT:
            return self._new(getattr(self.builder, f"f{name}")(self.value, right, flags=_MAY_FUSE))
        return self._new(getattr(self.builder, name)(self.value, right))

    def _new(self, value: Any) -> "Vector":
        return Vector(self.builder, value)

    def pick(self, indices: range | list[int], following: "Vector | None" = None) -> "Vector":
        """The lanes with these indices, counted on into `following`."""
        mask = ir.VectorType(INT, len(indices))(list(indices))
        return self._new(self.builder.shuffle_vector(self.value, (following or self).value, mask))

    def widened(self) -> "Vector":
        """Unsigned samples as 32-bit integers. Floats stay as they are."""
        if self.value.type.element == FLOAT:
            return self
        return self._new(self.builder.zext(self.value, ir.VectorType(INT, self.value.type.count)))

    def as_floats(self) -> "Vector":
        if self.value.type.element == FLOAT:
            return self
        return self._new(
            self.builder.sitofp(self.value, ir.VectorType(FLOAT, self.value.type.count))
        )

    def settled(self) -> "Vector":
        """The same. Later work stays after it, which keeps the compiler within its registers."""
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return self

    def total(self) -> Any:
        """The sum of the lanes, as a scalar."""
        count = self.value.type.count
        if count == 1:
            return self.builder.extract_element(self.value, INT(0))
        return (self.pick(range(count // 2)) + self.pick(range(count // 2, count))).total()


def transposed(rows: list[Vector]) -> list[Vector]:
    """The columns of 16 vectors, by shuffles that processors have as single instructions."""
    for distance in (1, 2, 4, 8):
        if distance < 4:  # Interleave within each group of four lanes.
            picks = [
                [
                    group + half + step + side + k
                    for group in range(0, LANES, 4)
                    for step in range(0, 2, distance)
                    for side in (0, LANES)
                    for k in range(distance)
                ]
                for half in (0, 2)
            ]
        else:  # Take the even or the odd groups of four.
            picks = [[g + k for g in range(odd, 2 * LANES, 8) for k in range(4)] for odd in (0, 4)]
        rows = [
            rows[index & ~distance].pick(picks[bool(index & distance)], rows[index | distance])
            for index in range(LANES)
        ]
    return [rows[index & 12 | index >> 1 & 1 | (index & 1) << 1] for index in range(LANES)]


def spread(builder: Any, scalar: Any) -> Vector:
    """`scalar` in every lane."""
    vector = builder.insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, INT(0))
    return Vector(builder, vector).pick([0] * LANES)


@dataclass(frozen=True)
class Place:
    """A position in a contiguous array, in code that is being generated."""

    builder: Any
    pointer: Any

    def __add__(self, offset: Any) -> "Place":
        offset = INT(offset) if isinstance(offset, int) else offset
        return Place(self.builder, self.builder.gep(self.pointer, [offset]))

    def load(self, count: int = LANES) -> Vector:
        """The next `count` elements."""
        kind = ir.VectorType(self.pointer.type.pointee, count)
        address = self.builder.bitcast(self.pointer, kind.as_pointer())
        return Vector(self.builder, self.builder.load(address, align=1))

    def store(self, lanes: Vector) -> None:
        address = self.builder.bitcast(self.pointer, lanes.value.type.as_pointer())
        self.builder.store(lanes.value, address, align=1)


def arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """An intrinsic's arguments, with each array as the `Place` of its start."""
    return [
        Place(builder, context.make_array(kind)(context, builder, value).data)
        if hasattr(kind, "ndim")
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]
