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
