"""A network whose own constructor has an argument with the name of a parameter of its parts."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from ..declarations.model import ARGUMENTS
from ..declarations.states import start_of
from ..errors import ModelError
from ..parts.names import nudged
from ..parts.objects import constructor_defaults, positional_names
from ..parts.sameness import same
from ..parts.variants import arguments_of, shape_of, value_of, variants_of
from .comparison import agree
from .planning import snapshot_of
from .settings import Setting, with_settings


def require_passed_on(network: Any, name: str, parts: np.ndarray) -> None:
    """Setting it on the parts must do all that the argument does. That is tried once."""
    cls, head, known = type(network), name.partition(".")[0], network._wiring.lineage.passed_on
    if vars(network)[ARGUMENTS] is None or head not in constructor_defaults(cls) or name in known:
        return
    args, kwargs = vars(network)[ARGUMENTS]
    by_place = dict(zip(positional_names(cls), args, strict=False))
    given = arguments_of(network)
    if shape_of(value_of(given, name)) != ():
        return
    for value in nudged(value_of(given, name)):
        with contextlib.suppress(Exception):  # a value that the constructor refuses
            new = {head: variants_of(given, [name])({name: value})[head]}
            moved = [*(new.get(k, v) for k, v in by_place.items()), *args[len(by_place) :]]
            built = cls(*moved, **(kwargs if head in by_place else kwargs | new))
            direct = with_settings(cls(*args, **kwargs), [Setting(name, np.sort(parts), value)])
            x = start_of(built)
            if (
                np.allclose(x, start_of(direct), 1e-12, 0)
                and same(built.metadata(), direct.metadata(), (built, direct))
                and agree(snapshot_of(built, False), snapshot_of(direct, False), x)
            ):
                known.add(name)
                return
    raise ModelError(
        f"Setting {name!r} on the parts of {cls.__name__} does not give what its constructor "
        f"builds for that value. Build another {cls.__name__}; or, to change the parts alone, "
        "give the values by label."
    )
