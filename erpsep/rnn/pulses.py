"""The network's input: one step pulse per kind of event."""

import numpy as np
from numpy.typing import NDArray

from erpsep.errors import InputError


def pulses(
    times: NDArray[np.floating], rows: int, span: tuple[float, float]
) -> NDArray[np.float32]:
    """(rows, times, rows) inputs: row r is 1 on input r from ``span[0]`` to ``span[1]`` s."""
    slack = 1e-3 * float(np.diff(times).min(initial=1))  # times read from files are rounded
    during = (times >= span[0] - slack) & (times <= span[1] + slack)
    if not during.any():
        raise InputError(
            f"model.pulse={list(span)} covers no sample of the data, which runs from "
            f"{times[0]:g} to {times[-1]:g} s. Give a start and an end inside that window."
        )
    return (during[None, :, None] * np.eye(rows)[:, None]).astype(np.float32)
