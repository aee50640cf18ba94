import numpy as np

from erpsep.models.separation.topographic_components.signs import aligning_signs, shared_effects

TIMES = np.arange(80)
WAVES = np.exp(-((TIMES - np.arange(5, 80, 3)[:, None]) ** 2) / 18)


def planted(rng, signs, wave, size):
    scalp = rng.normal(size=16)
    pattern = np.outer(WAVES[wave], scalp)
    return size * signs[:, None, None] * pattern / np.linalg.norm(pattern)


def test_the_signs_of_an_effect_too_weak_for_principal_components_are_found():
    ours, plain = [], []
    for rng in map(np.random.default_rng, range(5)):
        signs = rng.choice([-1.0, 1.0], 30)
        data = rng.normal(size=(30, 80, 16)) + planted(rng, signs, 12, 2.2)
        ours.append(abs(aligning_signs(data, WAVES, 1) @ signs) / 30)
        first = np.linalg.svd(data.reshape(30, -1), full_matrices=False)[0][:, 0]
        plain.append(abs(np.sign(first) @ signs) / 30)
    assert np.mean(ours) > 0.8
    assert np.mean(plain) < 0.5


def test_a_weak_effect_is_found_beside_a_strong_one_and_a_wild_row():
    rng = np.random.default_rng(0)
    strong, weak = rng.choice([-1.0, 1.0], (2, 60))
    data = rng.normal(size=(60, 80, 16)) + planted(rng, strong, 4, 12) + planted(rng, weak, 15, 3)
    data[0] += planted(rng, np.ones(1), 20, 300)[0]
    found = shared_effects(data, WAVES, 2)
    assert np.linalg.norm(found.T @ np.c_[strong, weak] / np.sqrt(60), axis=0).min() > 0.85


def test_negating_rows_negates_their_signs_and_no_others():
    rng = np.random.default_rng(1)
    data, flips = rng.normal(size=(20, 80, 16)), rng.choice([-1.0, 1.0], 20)
    for kinds in (1, 2):
        before, after = (
            aligning_signs(x, WAVES, kinds) for x in (data, data * flips[:, None, None])
        )
        np.testing.assert_array_equal(after, before * flips)
