"""Turns another library's names for options into ours, and keeps its names in the errors."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..solver.options import OPTION_NAMES, checked, require_order
from ..validation import refuse_unknown


def translate(
    given: Mapping[str, Any], aliases: Mapping[str, str], also_known: Iterable[str] = ()
) -> dict[str, Any]:
    """Our options from `given`, whose keys are our names or those in `aliases`."""
    refuse_unknown(given, (*aliases, *also_known, *OPTION_NAMES))
    options: dict[str, Any] = {}
    spelling: dict[str, str] = {}
    for spelt, value in given.items():
        name = aliases.get(spelt, spelt)
        if value is None:
            continue
        if name in options:
            raise ValueError(f"{spelling[name]} and {spelt} are the same option. Give one of them.")
        options[name], spelling[name] = checked(name, value, spelt), spelt
    try:
        require_order(options)
    except ValueError as error:
        message = str(error)
        for name, spelt in spelling.items():
            message = message.replace(f"{name}=", f"{spelt}=")
        raise ValueError(message) from None
    return options
