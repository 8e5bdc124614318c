"""What Python, the generated functions and the compiled routines agree on."""

from __future__ import annotations

import ctypes
import typing
from typing import Annotated, Any, ClassVar

import numpy as np

#: phase(context, memory, noise, inputs, steps) returns 0, or a fault.
PHASE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 4, ctypes.c_int64)
#: The only fault of a generated function: a call into Python raised.
PYTHON_FAULT = 1

#: Cells at the start of a path's memory. The first eight stay zero.
CALL_DONE, FRACTION, UNIT, STEP, PATH, KEY, CREW = range(8, 15)
HEADER = 16

#: Normals are drawn in pages of this many.
PAGE = 256

#: The types of a record's fields, besides `int` and `float`. A routine sees each as an address.
Floats = Annotated[np.ndarray, np.float64]
Words = Annotated[np.ndarray, np.int64]
Address = Annotated[int, "of a compiled function, or of its context"]


class Record:
    """A structure that Python and a routine share. A subclass annotates its fields.

    A field that is not set is zero. The record keeps alive the arrays whose addresses it holds.
    """

    dtype: ClassVar[np.dtype]
    _arrays: ClassVar[dict[str, Any]]
    address: int

    def __init_subclass__(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        own = {name: hints[name] for name in cls.__annotations__}
        cls.dtype = np.dtype([(k, float if hint is float else np.int64) for k, hint in own.items()])
        cls._arrays = {k: typing.get_args(v)[1] for k, v in own.items() if v in (Floats, Words)}

    def __init__(self, **fields: Any) -> None:
        array = np.zeros(1, self.dtype)
        vars(self).update(_entry=array[0], address=array.ctypes.data)
        for name, value in fields.items():
            setattr(self, name, value)

    def hold(self, owner: object) -> None:
        """Keep alive something else that a field points into."""
        vars(self).setdefault("_held", []).append(owner)

    if not typing.TYPE_CHECKING:  # so that a checker knows the annotated fields and no others

        def __getattr__(self, name: str) -> Any:
            return self._entry[name].item()

        def __setattr__(self, name: str, value: Any) -> None:
            if name in self._arrays:
                assert value.dtype == self._arrays[name] and value.flags.c_contiguous, name
                vars(self)[name], value = value, value.ctypes.data
            self._entry[name] = value


#: What a crew can be asked: to post a job, to finish it, to do both, or to take a helper's part.
POST, FINISH, SHARE, SERVE = range(4)
#: Of a job, for each thread.
PIECES = 8


class Crew(Record):
    """The threads of one path, and their present job. The cell CREW holds its address, or 0."""

    entry: Address  # entry(crew, order, function, a, b, c, d, items)
    give_way: Address
    threads: int
    counters: Words
    function: Address
    a: int
    b: int
    c: int
    d: int
    items: int
