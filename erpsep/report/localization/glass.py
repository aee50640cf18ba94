"""Points and their 95% spheres on the outline of a brain, seen from three sides."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import product
from typing import Any, Literal

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from erpsep.cache import remembered
from erpsep.erps import Floats
from erpsep.heads import atlas
from erpsep.report.figures import style

View = Literal["side", "back", "top"]
#: View → the MNI axes that run to the right and upward.
VIEWS: dict[View, list[int]] = {"side": [1, 2], "back": [0, 2], "top": [0, 1]}
#: The drawn range of each MNI axis, and the outline's resolution, in mm.
_LIMITS, _STEP = ((-84, 84), (-116, 84), (-72, 92)), 4
_NAME_SIZE = 7
_ENDS = {"side": ("back", "front"), "back": ("L", "R"), "top": ("L", "R")}


def brains(rows: int, *, right: float = 0.1, top: float = 0.3) -> tuple[Figure, NDArray[Any]]:
    """A figure with (rows, 3) outlines, in the order of ``VIEWS``; the margins are in inches."""
    figure, axes = style.grid(
        rows, 3, size=(2.3, 2.15), gap=(0.05, 0.3), margins=(0.1, right, 0.05, top)
    )
    for row in axes:
        for ax, view in zip(row, VIEWS, strict=True):
            draw_outline(ax, view)
    return figure, axes


def draw_outline(ax: Axes, view: View) -> None:
    """Draw the brain, and make the axes' units MNI mm."""
    across, up = (_LIMITS[axis] for axis in VIEWS[view])
    for part, color in (("inner", "0.82"), ("outer", "0.45")):
        ax.add_collection(LineCollection(_lines(view, part), colors=color, linewidths=0.8))
    ax.set(xlim=across, ylim=up, aspect="equal")
    ax.set_axis_off()
    for x, text, side in zip((0, 1), _ENDS[view], ("left", "right"), strict=True):
        ax.text(x, 1, text, ha=side, va="top", color="0.45", fontsize=7, transform=ax.transAxes)


def outline(view: View) -> list[Floats]:
    """The brain's outer contours, each (points, 2) in MNI mm along ``VIEWS[view]``."""
    return _lines(view, "outer")


def sphere(ax: Axes, view: View, mni: Floats, radius: float, color: Any) -> None:
    """The circle of ``radius`` mm around a place."""
    centre = tuple(mni[VIEWS[view]])
    ax.add_patch(Circle(centre, radius, facecolor=(color, 0.08), edgecolor=(color, 0.7), lw=0.7))


def make_room(axes: Iterable[Axes]) -> None:
    """Widen the limits of all ``axes`` by the same factor, until every circle is whole."""
    axes, factor = list(axes), 1.0
    for ax in axes:
        limits = np.array([ax.get_xlim(), ax.get_ylim()])
        for circle in (patch for patch in ax.patches if isinstance(patch, Circle)):
            reach = np.abs(circle.center - limits.mean(axis=1)) + circle.radius + 1
            factor = max(factor, *(2 * reach / np.ptp(limits, axis=1)))
    for ax in axes:
        limits = np.array([ax.get_xlim(), ax.get_ylim()])
        centres = limits.mean(axis=1, keepdims=True)
        across, up = centres + factor * (limits - centres)
        ax.set(xlim=across, ylim=up)


def name_points(ax: Axes, points: Floats, names: Sequence[str]) -> None:
    """Write each name beside its row of (points, 2), clear of the points and the earlier names."""
    ax.apply_aspect()
    spots = ax.transData.transform(points) * 72 / ax.figure.dpi  # in points, as the font is
    turns = np.pi / 4 * np.array([1, 3, 7, 5, 2, 6, 0, 4])
    around = np.c_[np.cos(turns), np.sin(turns)]
    boxes = [(spot, np.array([4.0, 4.0])) for spot in spots]  # centres and half sizes
    for point, spot, name in zip(points, spots, names, strict=True):
        half = np.array([0.32 * len(name), 0.5]) * _NAME_SIZE
        offsets = np.concatenate([around * (half + gap) for gap in (7, 12, 18)])
        overlaps = sum(
            np.prod((half + size - np.abs(spot + offsets - centre)).clip(0), axis=1)
            for centre, size in boxes
        )
        best = int(np.argmin(overlaps))
        boxes.append((spot + offsets[best], half))
        line = {"arrowstyle": "-", "color": "0.3", "lw": 0.5, "shrinkA": 0, "shrinkB": 2}
        ax.annotate(
            name,
            tuple(point),
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_NAME_SIZE,
            arrowprops=line if best >= len(around) else None,
            path_effects=[withStroke(linewidth=1.5, foreground="white")],
            zorder=4,
        )


@cache
def _lines(view: View, part: str) -> list[Floats]:
    across, up = (
        np.arange(low, high + 1, _STEP) for low, high in (_LIMITS[a] for a in VIEWS[view])
    )
    shadows = _shadows()[f"{view} {part}"]
    smooth = (gaussian_filter(shadow.T.astype(float), 1.0) for shadow in shadows)
    return [
        np.asarray(line) for z in smooth for line in contour_generator(across, up, z).lines(0.5)
    ]


@cache
def _shadows() -> dict[str, Any]:
    """View and part → (shapes, across, up) silhouettes of the atlas' regions."""

    def compute() -> dict[str, Any]:
        axes = [np.arange(low, high + 1, _STEP) for low, high in _LIMITS]
        names = atlas.labels(np.array(list(product(*axes)))).reshape([len(a) for a in axes])

        def having(*words: str) -> NDArray[np.bool_]:
            return np.any([np.char.find(names, word) >= 0 for word in words], axis=0)

        cerebellum, temporal = having("Cerebelum", "Vermis"), having("Temporal", "Heschl")
        cerebrum = (names != "") & ~cerebellum
        halves = [cerebrum & np.char.endswith(names, side) for side in ("_L", "_R")]
        inner = {
            "side": [cerebellum, having("Postcentral")],
            "back": [cerebellum, temporal],
            "top": [having("Postcentral")],
        }
        shadows = {}
        for view, (hidden,) in ((v, {0, 1, 2} - set(seen)) for v, seen in VIEWS.items()):
            outer = [cerebrum] if view == "side" else halves
            for part, shapes in (("outer", outer), ("inner", inner[view])):
                shadows[f"{view} {part}"] = np.array([shape.any(axis=hidden) for shape in shapes])
        return shadows

    return remembered("atlas", "aal-shadows-2", compute)
