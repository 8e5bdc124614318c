"""What Python, the generated functions and the compiled routines agree on."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

#: phase(context, memory, noise, inputs, steps) returns 0, or one of the faults below.
PHASE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 4, ctypes.c_int64)
PYTHON_FAULT, NO_CONVERGENCE, NOT_FINITE = 1, 2, 3
#: Other reasons for the driver to return.
FINISHED, PAUSED, NEEDS_INPUTS, NEEDS_NOISE = 0, 4, 5, 6

#: Cells at the start of a path's memory. The first eight stay zero.
CALL_DONE, FRACTION, UNIT, STEP, PATH, KEY = 8, 9, 10, 11, 12, 13
HEADER = 16

#: Normals are drawn in pages of this many.
PAGE = 256


def _record(words: str, floats: str = "") -> np.dtype:
    return np.dtype([(n, np.int64) for n in words.split()] + [(n, float) for n in floats.split()])


#: The driver's arguments and its progress. Arrays and functions are given by address.
DRIVER = _record(
    """
    path last_path step begun flush budget failed_lane
    steps first_step save_every probe_every samples
    lanes memory memory_size context start observe phases phase_count stop_cell
    states state_cells origin_cells integrals integral_cells
    columns column_starts column_cells zeroed zeroed_count
    channels normals key path_offset dW dW_stride buffer buffer_rows scratch
    noise_start noise_end noise_is_supplied
    inputs input_width window_start window_end window_is_per_path
    x0 x0_stride out_states out_integrals out_ledger out_gauges out_filled out_stop
    good_states good_step
    """,
    "root_dt",
)

#: A Newton solve. The matrix is stored by rows in elimination order, with its fill.
NEWTON = _record(
    """
    context evaluate commit is_linear is_inexact
    unknowns unknown_cells state_cells residual_cells bound_cells places
    size row_starts diagonals columns
    entries entry_places entry_cells entry_weights workspace
    """
)

#: An exact Gaussian step.
TRANSITION = _record(
    """
    size cells mean_cells kick_cells flow channels response rank root normals
    forms form_cells form_weights workspace
    """
)


class Record:
    """One instance of a record, which keeps alive the arrays whose addresses it holds."""

    def __init__(self, kind: np.dtype, **values: Any) -> None:
        self.array = np.zeros(1, kind)
        self.address = self.array.ctypes.data
        self._kept: dict[str, np.ndarray] = {}
        self.set(**values)

    def set(self, **values: Any) -> None:
        entry = self.array[0]
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous and value.itemsize == 8, name
                self._kept[name] = value
                value = value.ctypes.data
            entry[name] = value

    def __getitem__(self, name: str) -> int:
        return int(self.array[0][name])
