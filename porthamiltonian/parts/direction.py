"""Whether it matters which way round a link stands."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import numpy as np

from ..declarations.interaction import Interaction
from ..declarations.model import is_network
from ..declarations.states import start_of
from ..errors import outside
from ..tracing.sampling import states_around
from ..tracing.verification import values_in
from . import hooks
from .memos import left_as_found
from .names import nudged
from .variants import shape_of, value_of, variants_of


def warn_if_one_sided(link: Any, name: str, what: str, direction: str) -> None:
    """For a parameter that is given under the label (b, a) to a link from a to b."""
    own, models = value_of(link, name), [link]
    for value in nudged(own) if shape_of(own) is not None else ():
        with contextlib.suppress(Exception):  # a value that the constructor refuses
            models.append(variants_of(link, [name])({name: value}))
    with left_as_found(link):
        if not all(map(_is_even, models)):
            warnings.warn(
                f"{what}: {direction} {type(link).__name__} is not the same the other way round, "
                "so check the signs.",
                stacklevel=outside(),
            )


def _is_symmetric(model: Interaction) -> bool:
    """The size of its ends is not known here, so it must be so for every size that it takes."""
    verdicts = []
    for size in range(1, 7):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            pairs = states_around(np.zeros(2 * size), 7).reshape(7, 2, size)
            both = [[model.hamiltonian(a, b), model.hamiltonian(b, a)] for a, b in pairs]
            there, back = np.reshape(both, (7, 2)).T
            verdicts.append(np.allclose(there, back, rtol=1e-9, atol=0, equal_nan=True))
    return bool(verdicts) and all(verdicts)


def _is_even(model: Any) -> bool:
    """Then reversing the link only changes the sign of its states."""
    if is_network(model):
        return False
    if isinstance(model, Interaction):
        return _is_symmetric(model)
    for x in states_around(start_of(model), 7):
        for hook in set(hooks.defined_hooks(model)) - {"integrals"}:
            try:
                with np.errstate(all="ignore"):
                    a, b = (values_in(hooks.call(model, hook, side * x)) for side in (1, -1))
                if not np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True):
                    return False
            except Exception:  # one side is outside the hook's domain
                return False
    return True
