from dataclasses import replace

import numpy as np
import pytest
from localizing import SPHERE, two_dipoles

from erpsep.analysis.study import Result, score
from erpsep.data.scaling import Scaling
from erpsep.errors import Notice
from erpsep.models.inverse_rnn import InverseRNN
from erpsep.rnn.phases import Phase
from erpsep.runs.ensemble import Ensemble, fit_ensemble

PHASES = (Phase(name="fit", iterations=20), Phase(name="sparse", iterations=10, l1=0.01))
FOUR = Ensemble(scalings=("paper1", "paper2"), seeds=2, workers=1)


def model(**settings):
    return InverseRNN(head=SPHERE, dipoles=None, hidden=8, phases=PHASES, **settings)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_result_is_the_mean_and_spread_of_the_single_fits(workers):
    erps, _ = two_dipoles()
    whole = fit_ensemble(model(seed=3), erps, replace(FOUR, workers=workers))
    fits = [model(scaling=Scaling(s), seed=n).fit(erps) for s in FOUR.scalings for n in (3, 4)]
    waves = np.array([fit.sources_.waveforms for fit in fits])
    np.testing.assert_allclose(whole.sources_.waveforms, waves.mean(axis=0), atol=1e-15)
    np.testing.assert_allclose(whole.fit_.arrays["ensemble_sd"], waves.std(axis=0, ddof=1), 1e-4)
    pairs = np.corrcoef(waves[..., 7].reshape(4, -1))[np.triu_indices(4, 1)]
    assert whole.fit_.arrays["consistency"][1, 7] == pytest.approx(pairs.mean())
    scores = score(Result(erps, whole))
    assert scores.metrics["iterations"] == 120
    assert scores.tables["fit_per_scaling"]["scaling"].tolist() == ["paper1", "paper2"]
    assert scores.tables["consistency"]["phase"].tolist() == ["fit", "sparse"]


def test_finished_members_survive_an_interruption_but_serve_no_other_data():
    erps, logged = two_dipoles()[0], []

    def interrupt(name, *_):
        if name == "paper1-seed1":
            raise KeyboardInterrupt

    def log(name, params, *_):
        logged.append(params["resumed"])

    with pytest.raises(KeyboardInterrupt):
        fit_ensemble(model(), erps, FOUR, interrupt)
    fit_ensemble(model(), two_dipoles(seed=1)[0], FOUR, log)
    with pytest.warns(Notice, match="2 of 4 members"):
        resumed = fit_ensemble(model(), erps, FOUR, log)
    assert logged == [False] * 4 + [True, True, False, False]
    afresh = fit_ensemble(model(), erps, FOUR)
    np.testing.assert_array_equal(resumed.sources_.waveforms, afresh.sources_.waveforms)
