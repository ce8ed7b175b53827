import json

import numpy as np
import pytest
from scipy import stats

import spinsense as ss
from spinsense.testing import assert_variance
from tests import cases
from tests.cases import cat, erasure, iid


@pytest.mark.parametrize("engine", ["aer", "exact"])
def test_with_no_noise_the_variance_is_the_cramer_rao_bound(engine):
    result = ss.run(cat(8, 2, repeats=1000), engine=engine, seed=0)
    assert result.engine == engine
    assert result.cramer_rao == pytest.approx(1 / (16 * 1000))
    for readout in result.readouts.values():
        assert readout.predicted_variance == pytest.approx(result.cramer_rao)
        assert_variance(readout.estimates, theta=np.pi / 8, variance=result.cramer_rao)


def test_after_erasure_the_cat_beats_the_standard_limit_and_ghz_has_nothing():
    result = ss.run(cat(12, 3, erasure(2), repeats=500), seed=0)
    assert result.engine == "aer"
    assert result.readouts["global"].variance_interval[1] < 1 / (1000 * result.standard_limit)

    ghz = ss.run({"probe": {"sites": 12, "kind": "ghz"}, "noise": [erasure(1)]}, seed=0)
    assert (ghz.qfi, ghz.cramer_rao) == (0, None)
    assert all(r.estimate is None and r.variance is None for r in ghz.readouts.values())
    assert any("no signal" in note for note in ghz.notes)


@pytest.mark.parametrize(
    ("theta", "words"),
    [(0, "flat point"), ("pi/4", "flat point"), (1.0, "outside"), (-0.1, "outside")],
)
def test_a_phase_that_cannot_be_estimated_is_said_in_words(theta, words):
    result = ss.run(cat(6, 2, theta=theta), engine="exact", seed=0)
    assert all(
        r.estimate is None and r.predicted_variance is None for r in result.readouts.values()
    )
    assert any(words in note for note in result.notes)


def test_one_seed_gives_one_result_and_the_result_runs_again():
    first = ss.run(
        cat(
            6,
            2,
            iid("amplitude_damping", 0.05),
            {"kind": "erasure", "p": 0.05},
            shots=200,
            repeats=20,
        )
    )
    saved = json.loads(first.to_json())
    assert ss.run(saved["experiment"]).to_dict() == saved
    assert (
        ss.run(saved, seed=saved["experiment"]["run"]["seed"] + 1).to_dict()["readouts"]
        != saved["readouts"]
    )


@pytest.mark.parametrize("seed", range(12))
def test_every_kind_of_probe_and_noise_survives_the_round_trip(seed):
    rng = np.random.default_rng(seed)
    keys = cases.random_probe(
        rng,
        cases.ALL_FAMILIES if seed % 4 else ["scar"],
        most=40,
        kinds=("cat", "superposition", "word") if seed % 4 else ("ghz", "product"),
    )
    source = {"probe": keys, "noise": cases.random_noise(rng, keys["sites"]), "run": {"repeats": 5}}
    saved = json.loads(ss.run(source, engine="exact").to_json())
    again = ss.run(saved).to_dict()
    assert again["experiment"] == saved["experiment"]
    assert again["qfi"] == pytest.approx(saved["qfi"])


def test_neighbouring_seeds_and_repeats_are_independent():
    source = cat(
        4,
        1,
        iid("amplitude_damping", 0.1),
        shots=100,
        repeats=1000,
        readouts=["global"],
        engine="aer",
    )
    first, second = (ss.run(source, seed=seed).readouts["global"].estimates for seed in (7, 8))
    for a, b in ((first, second), (first[1:], first[:-1]), (first[1:], second[:-1])):
        assert stats.pearsonr(a, b).pvalue > 1e-4


def test_arccos_is_biased_by_noise_and_maximum_likelihood_is_not():
    source = ss.load(
        cat(8, 2, iid("dephasing", 0.03), theta=0.2, readouts=["parity"], engine="exact", seed=0)
    )
    plain, fitted = (
        ss.run(source.with_run(estimator=name)).readouts["parity"] for name in ("arccos", "ml")
    )
    assert plain.estimate == pytest.approx(np.arccos(plain.measured) / 4)
    assert plain.bias == pytest.approx(np.arccos(0.94**8 * np.cos(0.8)) / 4 - 0.2, abs=0.002)
    assert abs(fitted.bias) < 0.005 < plain.bias_interval[0]


def test_few_shots_are_allowed_for():
    result = ss.run(
        cat(12, 3, erasure(2), shots=10, repeats=20_000, readouts=["parity"]),
        engine="exact",
        seed=0,
    )
    readout = result.readouts["parity"]
    contrast, ones = (readout.fisher / 36) ** 0.5, np.arange(11)
    estimates = np.arccos(np.clip((ones / 5 - 1) / contrast, -1, 1)) / 6
    enumerated = stats.binom.pmf(ones, 10, 0.5) @ (estimates - np.pi / 12) ** 2
    assert readout.predicted_variance == pytest.approx(enumerated, rel=0.03)
    assert readout.at_an_end > 0
    assert any("hit an end" in note for note in result.notes)


def test_a_billion_shots_on_a_billion_sites():
    result = ss.run(cat(10**9, 10**5, erasure(4), shots=10**9, readouts=["resolved"]), seed=0)
    assert result.engine == "exact"
    assert_variance(
        result.readouts["resolved"].estimates,
        theta=result.experiment.theta,
        variance=result.cramer_rao,
    )


def test_a_job_too_large_is_refused_with_its_size_and_what_would_work():
    with pytest.raises(ss.TooLargeError, match=r'GB of memory.*engine = "exact"'):
        ss.run(cat(10**4, 100), engine="aer")
    with pytest.raises(ss.TooLargeError, match=r"GB of memory. At most [\d,]+ repeats"):
        ss.run(cat(1000, 100, erasure(10), readouts=["spin_x"], repeats=10**6))


@pytest.mark.calibration
@pytest.mark.parametrize(
    "source", [cat(12, 3, erasure(2)), cat(8, 2, iid("dephasing", 0.03), shots=300, theta=0.3)]
)
def test_every_interval_covers_95_percent(source):
    runs = [ss.run(source, engine="exact", seed=seed) for seed in range(1000)]
    theta = runs[0].experiment.theta
    for name in runs[0].readouts:
        found = [run.readouts[name] for run in runs]
        truths = {
            "interval": theta,
            "variance_interval": np.mean([r.variance for r in found]),
            "bias_interval": np.mean([r.bias for r in found]),
        }
        for key, truth in truths.items():
            covered = sum(getattr(r, key)[0] <= truth <= getattr(r, key)[1] for r in found)
            print(f"{name} {key}: {covered} of {len(found)}")
            assert stats.binomtest(covered, len(found), 0.95).pvalue > 1e-4


@pytest.mark.parametrize(
    "probe",
    [
        {"sites": 8, "kind": "product"},
        {"sites": 400, "spin": 1, "kind": "product"},
        {"sites": 8, "kind": "superposition", "amplitudes": {2: 1, -2: "1j"}},
        {"sites": 8, "kind": "superposition", "amplitudes": {2: 1, 0: 1, -2: "-1+0.3j"}},
        {"sites": 200, "kind": "superposition", "amplitudes": {50: 1, 49: "1j", -50: 1}},
    ],
)
def test_other_probes_estimate_their_default_phase(probe):
    result = ss.run({"probe": probe, "run": {"shots": 10**6}}, engine="exact", seed=0)
    for readout in result.readouts.values():
        assert_variance(
            readout.estimates, theta=result.experiment.theta, variance=1e-6 / readout.fisher
        )
