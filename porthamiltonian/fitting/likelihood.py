"""The log-likelihood of some recordings, with its exact gradient and its information matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..declarations.states import declared_states, real_array
from ..errors import ModelError, unknown
from ..labels import by_label, is_pandas
from ..plan.planning import wiring_of
from .coordinates import Coordinates, require_few
from .data import Measurables, read_recordings
from .doubts import curved_measurement, weak_start
from .equations import Equations
from .kernel import Linearizer
from .passes import Pass
from .starts import Start
from .unknowns import FreeParameters

#: The imaginary step, as a share of an unknown's size.
_STEP = 1e-60


class Slope(NamedTuple):
    """The information is Fisher's, given the past of each measurement: it is never indefinite."""

    value: float
    gradient: np.ndarray
    information: np.ndarray


class Likelihood:
    """A function of the model's unknowns, followed by each measurement noise that is `loose`."""

    def __init__(
        self,
        model: Any,
        t: Any,
        data: Any,
        free: Any,
        noise: Any,
        start: Any,
        inputs: Any,
        ties: Any,
    ) -> None:
        wiring_of(model)  # it refuses what is no model
        tied = ties if isinstance(ties, Mapping) else {}
        require_few(sum(size for name, size in declared_states(model).items() if name not in tied))
        self.unknowns = FreeParameters(
            model, free, inputs if isinstance(inputs, list | tuple) else [inputs]
        )
        wiring = self.unknowns.snapshot.plan.wiring
        self.names = Measurables(wiring)
        self.series, recordings = read_recordings(self.names, t, data, inputs)
        self.coordinates = Coordinates(wiring, self.names, self.series, ties)
        self._read_noise(noise)
        self.start = Start(start, self.unknowns, self.coordinates)
        self.passes, built = [], {}
        span = min(r.t[0] for r in recordings), max(r.t[-1] for r in recordings)
        for recording in recordings:
            if id(recording.inputs) not in built:
                equations = Equations(
                    self.unknowns, self.coordinates, self.series, recording.inputs, span
                )
                built[id(recording.inputs)] = equations, Linearizer(equations)
            self.passes.append(Pass(recording, *built[id(recording.inputs)], self.start))
        self.is_exact = all(each.equations.is_linear for each in self.passes)
        self.forget()

    def _read_noise(self, given: Any) -> None:
        names = list(dict.fromkeys(series.name for series in self.series))
        if not (isinstance(given, Mapping) or (is_pandas(given) and set(given.index) <= {*names})):
            given = {} if given is None else dict.fromkeys(names, given)
        self.given_noise, self._noise = {}, np.zeros(len(self.series))
        for name, value in given.items():
            if name not in names:
                raise unknown("measured series", name, names, "data")
            what, at = f"measurement_noise[{name!r}]", self.names.of(name)
            if (labelled := by_label(value, what)) is not None:
                value = self._noise_by_label(name, labelled, what)
            else:
                value = real_array(value, what)
            if value.shape not in ((), at.shape) or np.any(value < 0):
                raise ModelError(
                    f"{what} must be a standard deviation, zero or more"
                    f"{f', or an array of shape {at.shape}' * bool(at.ndim)}, not {value!s:.60}."
                )
            self.given_noise[name] = value if value.ndim else float(value)
            each = dict(zip(at.flat, np.broadcast_to(value, at.shape).flat, strict=True))
            self._noise += [each[s.position] if s.name == name else 0 for s in self.series]
        self.loose = [name for name in names if name not in given]
        self._shares = np.array(
            [[s.name == name for name in self.loose] for s in self.series], float
        )

    def _noise_by_label(self, name: str, given: Mapping[Any, Any], what: str) -> np.ndarray:
        """Shaped as one sample, with NaN where nothing is measured and nothing given."""
        at = self.names.of(name)
        found: dict[int, float] = {}
        for label, value in given.items():
            positions, own = self.names.labelled(name, label, what), real_array(value, what)
            if own.shape not in ((), positions.shape):
                raise ModelError(f"{what}[{label!r}] has shape {own.shape}, not {positions.shape}.")
            found |= dict(
                zip(positions.flat, np.broadcast_to(own, positions.shape).flat, strict=True)
            )
        for each in (s for s in self.series if s.name == name and s.position not in found):
            raise ModelError(f"{what} is read by label, and has nothing for {each.title}. Add it.")
        return np.reshape([found.get(position, np.nan) for position in at.flat], at.shape)

    def forget(self) -> None:
        """Until this call, a sample that was once spent on the start is left out.

        So the sums of a search stay comparable, if a sample is spent only at some points.
        """
        self._spent = [np.zeros(len(each.spent), bool) for each in self.passes]

    @property
    def spent(self) -> int:
        return sum(int(spent.sum()) for spent in self._spent)

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's unknowns, and the variance of each series' noise."""
        count = len(self.unknowns.start)
        return vector[:count], (self._noise + self._shares @ vector[count:]) ** 2

    def counted(self) -> list[np.ndarray]:
        """For each pass, the measurements that the sums hold, as (times, series)."""
        pairs = zip(self.passes, self._spent, strict=True)
        return [np.isfinite(each.measured) & ~spent[:, None] for each, spent in pairs]

    def weak_starts(self, vector: np.ndarray) -> list[str]:
        """A message, if a flat start is too vague for the extended filter in any recording."""
        passes = self.passes if self.start.is_flat else []
        return [note for each in passes for note in weak_start(each, *self.split(vector))][:1]

    def curved_measurements(self) -> list[str]:
        """A message, if the last call could not linearize a measurement in any recording."""
        return [note for each in self.passes for note in curved_measurement(each)][:1]

    def visited(self, each: Pass) -> np.ndarray:
        """The filtered states of a pass, once its inputs are seen to be traced rightly there."""
        coordinates = self.coordinates
        states = coordinates.whole(each.means[:, 1])[:, : coordinates.states]
        each.equations.require_faithful(each.grid.t, states)
        return states

    def _innovations(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for each, spent in zip(self.passes, self._spent, strict=True):
            each.run(*self.split(vector))
            spent |= each.spent > 0
        pairs = list(zip(self.passes, self.counted(), strict=True))
        v = np.concatenate([each.innovations[counted] for each, counted in pairs])
        if not len(v):
            raise ModelError(
                "Every sample is needed to determine the state, so none is left to compare with "
                'the model. Give more samples, or start="stationary".'
            )
        return v, np.concatenate([each.variances[counted] for each, counted in pairs])

    def __call__(self, vector: np.ndarray) -> float:
        v, S = self._innovations(vector)
        return _sum(v.real, S.real)

    def slope(self, vector: np.ndarray, rates: np.ndarray, sizes: np.ndarray) -> Slope:
        """By variables of about the given `sizes`. Each moves one entry, at one of the `rates`."""
        steps = _STEP * sizes
        found = [self._innovations(vector + 1j * change) for change in np.diag(rates * steps)]
        v, S = np.real(found[0] if found else self._innovations(vector))
        dv, dS = np.imag(found).reshape(-1, 2, len(v)).transpose(1, 0, 2) / steps[:, None]
        with np.errstate(all="ignore"):
            dv, dS, z = dv / np.sqrt(S), dS / S, v / np.sqrt(S)
            slope = Slope(_sum(v, S), dS @ (z * z - 1) / 2 - dv @ z, dv @ dv.T + dS @ dS.T / 2)
        if not all(np.isfinite(part).all() for part in slope):
            raise ModelError(
                "The likelihood has no finite derivative at these values. Start from other ones."
            )
        return slope


def _sum(v: np.ndarray, S: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return float(-np.sum(np.log(2 * np.pi * S) + v * v / S) / 2)
