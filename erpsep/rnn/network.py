"""The papers' network in plain torch: Elman layers, a source layer and a linear read-out."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn


class _RevivingReLU(torch.autograd.Function):
    """A ReLU whose silent outputs still pass on a gradient that would raise them."""

    @staticmethod
    def forward(ctx: Any, drive: Tensor) -> Tensor:
        ctx.save_for_backward(drive)
        return torch.relu(drive)

    @staticmethod
    def backward(ctx: Any, error: Tensor) -> Tensor:
        return error * ((ctx.saved_tensors[0] > 0) | (error < 0))


class Network(nn.Module):
    """ReLU Elman layers, then a recurrent source layer, then a read-out without bias.

    ``weights`` holds ``forward<n>``, ``recurrent<n>`` and ``bias<n>`` for layers 1, 2, …, and
    ``output``; all apply as ``x @ W``. They start as in Keras, which the papers used.

    While ``reviving`` is set, a rectified source that is silent where the loss wants it active
    still gets a gradient, so that it cannot die. The activity is the same either way.

    Parameters
    ----------
    inputs, hidden, sources : the widths of the input, the hidden layers and the source layer
    readout : the number of outputs, or a (sources, outputs) matrix that stays frozen
    activation : that of the source layer
    recurrence : ``diagonal`` lets each source feed only itself, through a (sources,) vector
    damping : factors on the source layer's initial forward and recurrent weights
    memory : the share of the identity in the hidden layers' initial recurrent weights
    """

    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int],
        sources: int,
        readout: int | NDArray[np.floating],
        *,
        activation: Literal["relu", "linear"] = "relu",
        recurrence: Literal["dense", "diagonal"] = "dense",
        damping: tuple[float, float] = (1.0, 1.0),
        memory: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.widths = (*hidden, sources)
        self.rectified = (*[True] * len(hidden), activation == "relu")
        self.depth = len(self.widths)
        self.reviving = False
        generator = torch.Generator().manual_seed(seed)

        def glorot(rows: int, columns: int) -> Tensor:
            return nn.init.xavier_uniform_(torch.empty(rows, columns), generator=generator)

        def orthogonal(width: int) -> Tensor:
            return nn.init.orthogonal_(torch.empty(width, width), generator=generator)

        self.weights = nn.ParameterDict()
        for n, (below, width) in enumerate(zip((inputs, *hidden), self.widths, strict=True), 1):
            forward, recurrent = damping if n == self.depth else (1.0, 1.0)
            diagonal = n == self.depth and recurrence == "diagonal"
            self.weights[f"forward{n}"] = forward * glorot(below, width)
            echo = torch.ones(width) if diagonal else orthogonal(width)
            if n < self.depth:
                echo = memory * torch.eye(width) + (1 - memory) * echo
            self.weights[f"recurrent{n}"] = recurrent * echo
            self.weights[f"bias{n}"] = torch.zeros(width)
        self.weights["output"] = (
            nn.Parameter(torch.tensor(readout, dtype=torch.float32), requires_grad=False)
            if isinstance(readout, np.ndarray)
            else glorot(sources, readout)
        )
        self.use_source_bias(False)

    def use_source_bias(self, use: bool) -> None:
        """Let the source layer's bias be trained, or drop it: zero, and frozen."""
        bias = self.weights[f"bias{self.depth}"].requires_grad_(use)
        if not use:
            bias.zero_()

    def layers(self, inputs: Tensor) -> list[Tensor]:
        """Each layer's (rows, times, units) activity, for (rows, times, inputs)."""
        activity = [inputs]
        for n, rectified in enumerate(self.rectified, 1):
            drive = activity[-1] @ self.weights[f"forward{n}"] + self.weights[f"bias{n}"]
            recurrent = self.weights[f"recurrent{n}"]
            relu = _RevivingReLU.apply if self.reviving and n == self.depth else torch.relu
            states = [torch.zeros_like(drive[:, 0])]
            for now in drive.unbind(1):
                echo = states[-1] @ recurrent if recurrent.ndim == 2 else states[-1] * recurrent
                states.append(relu(now + echo) if rectified else now + echo)
            activity.append(torch.stack(states[1:], dim=1))
        return activity[1:]

    def forward(self, inputs: Tensor) -> Tensor:
        """The (rows, times, outputs) prediction."""
        return self.layers(inputs)[-1] @ self.weights["output"]

    def activity(self, inputs: NDArray[np.floating]) -> list[NDArray[np.float32]]:
        """``layers``, from NumPy to NumPy."""
        with torch.no_grad():
            given = torch.tensor(inputs).to(self.weights["output"])
            return [layer.cpu().numpy() for layer in self.layers(given)]

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        """A copy of the weights."""
        return {name: w.detach().cpu().numpy().copy() for name, w in self.weights.items()}

    def assign(self, arrays: dict[str, NDArray[np.floating]]) -> None:
        """Overwrite the named weights."""
        with torch.no_grad():
            for name, values in arrays.items():
                self.weights[name].copy_(torch.tensor(values))
