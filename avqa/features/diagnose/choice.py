"""From the flags of `diagnose` to its method."""

from collections.abc import Callable, Mapping
from typing import Any

from avqa.errors import AvqaError
from avqa.features.diagnose.methods import Fitted, Method, Published
from avqa.features.diagnose.paper import Paper
from avqa.settings import values
from avqa.settings.parsing import parsed
from avqa.settings.spec import flag

CONSTANTS: dict[str, Callable[[object], Any]] = {
    "reading": values.choice("printed", "swapped"),
    "block": values.integer(2, 1024),
    "alpha": values.integer(1),
    "weight": values.real(0),
    "partitions": values.size,
    "t1": values.real(0),
    "t2": values.real(0),
}


def choose_method(name: object, constants: Mapping[str, object]) -> Method:
    """A constant that is None keeps the paper's value."""
    given = {k: parsed(k, v, CONSTANTS[k]) for k, v in constants.items() if v is not None}
    if parsed("method", name, values.choice("model", "paper")) == "paper":
        texts = {
            k: "{}x{}".format(*v) if k == "partitions" else str(constants[k])
            for k, v in given.items()
        }
        return Published(Paper(**given), texts)
    if given:
        raise AvqaError(f"{flag(next(iter(given)))} is a constant of --method paper; give that too")
    return Fitted()
