"""What a phase of training is told, and what it tells back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from erpsep.settings import Count, NonNegative, Positive


@dataclass(frozen=True, kw_only=True)
class Phase:
    """One run of Adam, from a fresh optimizer. It ends on its best weights.

    Attributes
    ----------
    name : labels the phase in metrics and figures
    iterations : the most that it takes
    patience : stop after this many iterations without a better loss; None never stops early
    learning_rate : Adam's step
    schedule : ``cosine`` warms the step up, then lowers it to zero at the last iteration
    clip : the largest norm of the gradient; None leaves it alone
    l1 : weight of the penalty on the sources' activity
    l2 : weight of the penalty on the read-out's squared weights
    penalties : ``data`` takes the weights as the papers do, in the scaled data's units and summed
        over samples; ``relative`` ones mean the same at any amplitude and sampling rate
    source_bias : whether the source layer has a bias
    """

    name: str = "phase"
    iterations: Count = 1000
    patience: Count | None = None
    learning_rate: Positive = 1e-3
    schedule: Literal["constant", "cosine"] = "constant"
    clip: Positive | None = None
    l1: NonNegative = 0.0
    l2: NonNegative = 0.0
    penalties: Literal["data", "relative"] = "relative"
    source_bias: bool = False


@dataclass(frozen=True)
class Progress:
    """Where a fit stands. ``predict()`` gives the present (conditions, times, channels) fit, SI."""

    phase: str
    iteration: int
    iterations: int
    loss: float
    predict: Callable[[], NDArray[np.floating]] | None = None


#: Called now and then during a fit. An exception that it raises ends the fit.
Monitor = Callable[[Progress], None]
