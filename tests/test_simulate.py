import anndata
import numpy as np
import pytest
from scipy import stats

from ifpca_dask import InputError
from ifpca_dask.simulate import simulate


def test_one_matrix_under_any_chunking(tmp_path):
    cohort = simulate(700, 2000, seed=5)
    X = cohort.to_numpy()
    for chunks in [(-1, 7), (33, 500), (-1, -1)]:
        np.testing.assert_array_equal(simulate(700, 2000, seed=5).to_dask(chunks).compute(), X)
    cohort.to_zarr(tmp_path / "s.zarr")
    np.testing.assert_array_equal(anndata.read_zarr(tmp_path / "s.zarr").X, X)
    assert not np.array_equal(simulate(700, 2000, seed=6).to_numpy(), X)


def test_the_values_follow_the_model():
    n, p, shares = 6000, 400, np.array([0.2, 0.3, 0.5])
    cohort = simulate(n, p, shares=shares, n_useful=100, r=2, sigma=stats.uniform(1, 0.5))
    size = (72 * np.pi * 4 * np.log(p) / n) ** (1 / 6)
    np.testing.assert_allclose(np.abs(cohort.contrasts[:2, cohort.useful]), size)
    np.testing.assert_allclose(shares @ cohort.contrasts, 0, atol=1e-12)
    np.testing.assert_allclose(np.bincount(cohort.labels) / n, shares, atol=0.02)
    rest = cohort.to_numpy() - cohort.contrasts[cohort.labels]
    assert stats.kstest(rest.mean(axis=0), "norm").pvalue > 0.001
    assert stats.kstest(rest.std(axis=0), stats.uniform(1, 0.5).cdf).pvalue > 0.001


@pytest.mark.parametrize("options", [{"shares": [1]}, {"r": -1}, {"n_useful": 99}, {"sigma": 0}])
def test_impossible_settings(options):
    with pytest.raises(InputError, match="Cannot simulate"):
        simulate(10, 10, **options)


@pytest.mark.parametrize(
    "design", [{"neighbours": "band"}, {"neighbours": 5}, {"noise": "t6"}, {"noise": "chi2"}]
)
def test_every_design_is_the_same_under_any_chunking(design):
    cohort = simulate(300, 500, shares=(1, 1, 2), class_variances=(1, 2, 3), **design)
    np.testing.assert_array_equal(cohort.to_dask((70, 33)).compute(), cohort.to_numpy())


@pytest.mark.parametrize(("neighbours", "count"), [("band", 1), (5, 5), (20, 20)])
def test_correlated_noise_is_z_times_a(neighbours, count):
    plain, mixed = (
        simulate(400, 30, n_useful=0, baseline=0, neighbours=design).to_numpy().astype(float)
        for design in (None, neighbours)
    )
    a = np.linalg.lstsq(plain, mixed)[0].round(5)
    np.testing.assert_array_equal(a.diagonal(), 1)
    assert set(a.ravel()) == {0, 0.1, 1}
    np.testing.assert_array_equal((a == 0.1).sum(axis=0)[1:], count)
    assert neighbours != "band" or (a.diagonal(1) == 0.1).all()


def test_noise_distributions():
    from scipy import stats

    laws = {"t6": stats.t(6, scale=(2 / 3) ** 0.5), "chi2": stats.chi2(6, -(3**0.5), 12**-0.5)}
    for noise, law in laws.items():
        X = simulate(500, 200, n_useful=0, baseline=0, noise=noise).to_numpy()
        assert stats.kstest(X.ravel(), law.cdf).pvalue > 0.001
    cohort = simulate(500, 400, n_useful=0, baseline=0, class_variances=(0.8, 1.4))
    variances = [cohort.to_numpy()[cohort.labels == k].var() for k in (0, 1)]
    np.testing.assert_allclose(variances, (0.8, 1.4), rtol=0.03)


def test_kappa_and_tau_are_the_moments_of_the_signal():
    cohort = simulate(5000, 100, shares=(1, 2, 5), n_useful=30, sigma=2)
    signal = cohort.contrasts[cohort.labels] / 2
    signal -= signal.mean(axis=0)
    np.testing.assert_allclose(cohort.kappa, signal.std(axis=0), atol=1e-12)
    third = np.abs((signal**3).mean(axis=0))
    np.testing.assert_allclose(cohort.tau, third * 5000**0.5 / (6 * (2 * np.pi) ** 0.5), atol=1e-9)
