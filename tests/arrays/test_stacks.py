import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from riemannian_rtr.arrays import NUMPY
from tests.support.models import seeds

tiny = st.integers(1, 3)


@given(seeds, st.integers(250, 4500), tiny, tiny, tiny, st.sampled_from(["f4", "f8", "c16"]))
def test_products_of_long_stacks_are_numpys(seed, count, rows, inner, columns, dtype):
    rng = np.random.default_rng(seed)
    a, b = (NUMPY.normal(rng, np.empty((count, inner, n), dtype)) for n in (rows, columns))
    product = NUMPY.gram(a, b)
    assert product.dtype == dtype
    np.testing.assert_allclose(product, a.mT.conj() @ b, atol=100 * np.finfo(dtype).eps)
