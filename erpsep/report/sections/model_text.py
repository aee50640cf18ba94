"""What each model does, as a methods section says it."""

import dataclasses
from typing import Any

from erpsep.models.base import Model
from erpsep.models.localization.record import PlaceErrors

_ICA = {
    "picard": "Picard (Ablin et al., 2018)",
    "infomax": "infomax (Bell & Sejnowski, 1995)",
    "extended_infomax": "extended infomax (Lee et al., 1999)",
    "fastica": "FastICA (Hyvärinen, 1999)",
}
_LINEAR = {
    "eLORETA": "eLORETA (Pascual-Marqui et al., 2011)",
    "sLORETA": "sLORETA (Pascual-Marqui, 2002)",
    "dSPM": "dSPM (Dale et al., 2000)",
    "MNE": "the minimum-norm estimate (Hämäläinen & Ilmoniemi, 1994)",
}
_TOPOGRAPHIC = (
    "Sources were estimated with a topographic components model (Möcks, 1988), in which each "
    "source has one waveform and one scalp map, and its amplitude and latency vary at random "
    "between and within subjects. The model was fitted without the conditions' labels, and the "
    "number of sources was chosen by a penalized likelihood."
)
_SEPARATING_RNN = "recurrent neural network (O'Reilly, Sunthornwiriya-Amon, et al., 2024)"
_DIPOLES = (
    "a Bayesian model of a few dipoles or pairs of dipoles, which allows for the error of the head "
    "model, and whose variances over time maximize the evidence (Wipf & Nagarajan, 2009)"
)
_INVERSE_RNN = (
    "a recurrent neural network with the lead field as its read-out (O'Reilly, Zhu, & Sowman, 2024)"
)
#: Settings that the description itself gives.
_SAID = ("method", "rotation", "train_on", "wavelet", "lambda2")
_HEADS = {
    "template": "a three-layer boundary-element model of the fsaverage template head",
    "sphere": "a spherical head model",
    "freesurfer": "a boundary-element model of the subject's head",
    "file": "a precomputed forward model",
}


def describe(model: Any) -> str:
    """A sentence or two on how ``model`` found its sources."""
    # By name, so that describing one model imports no other.
    match type(model).__name__:
        case "ICA":
            data = "condition averages" if model.train_on == "averages" else "data, laid end to end"
            how = f"independent component analysis of the {data}, with {_ICA[model.method]}"
        case "TemporalPCA":
            how = (
                "temporal principal component analysis of the covariance between time points, "
                f"with {model.rotation.capitalize()} rotation (Scharf et al., 2022)"
            )
        case "ManifoldNMF":
            how = (
                f"clustering the manifolds of wavelet packets ({model.wavelet}) in each "
                "condition's average (Zhang & Hu, 2024)"
            )
        case "TemporospatialPCA":
            how = (
                "two-step principal component analysis: temporal with Promax rotation, and then "
                "spatial with infomax (Dien, 2010)"
            )
        case "TopographicComponents":
            return _topographic(model)
        # Results of release 1 have the same settings, but no templates and another estimator.
        case "BssRNN" if model.fit_.templates is not None:
            return (
                f"{_topographic(model)} A {_SEPARATING_RNN} then learnt each condition's "
                "waveforms, with the maps held fixed."
            )
        case "BssRNN":
            how = f"a {_SEPARATING_RNN}, fitted to the conditions' averages"
        case "InverseRNN" if model.dipoles and PlaceErrors.find(model.fit_):
            how = f"{_DIPOLES}, which gave the prior for {_INVERSE_RNN}"
        case "InverseRNN":
            how = _INVERSE_RNN
        case "BayesianDipoles":
            how = _DIPOLES
        case "Champagne":
            how = "Champagne (Wipf et al., 2010)"
        case "MinimumNorm":
            how = f"{_LINEAR[model.method]}, with a regularization of λ² = {model.lambda2:.3g}"
        case "MxNE":
            how = f"the mixed-norm estimate (Gramfort et al., 2012), with α = {model.alpha:g}"
        case "GammaMap":
            how = f"γ-MAP (Wipf & Nagarajan, 2009), with α = {model.alpha:g}"
        case name:
            how = f"the model {name}"
    if head := getattr(model, "head", None):
        return f"Sources were localized in {_HEADS[head.name]}, by {how}."
    return f"The data were separated into sources by {how}."


def _topographic(model: Model) -> str:
    if not (count := getattr(model, "metrics_", {}).get("subsamples")):
        return _TOPOGRAPHIC
    return (
        f"{_TOPOGRAPHIC} The fit was repeated on {count:.0f} subsamples of two thirds of the data, "
        "and the sources that at least half of the fits had were averaged (Bühlmann & Yu, 2002)."
    )


def settings(model: Model) -> str:
    """A sentence on the model's plain settings that are not its defaults."""
    changed = [
        f"{field.name} = {value}"
        for field in dataclasses.fields(model)
        if isinstance(value := getattr(model, field.name), int | float | str)
        and value != field.default
        and field.name not in _SAID
    ]
    return f"Settings other than the defaults were {', '.join(changed)}." * bool(changed)
