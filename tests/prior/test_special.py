import mpmath
import numpy as np
import pytest
import torch

from ldta_lightning.prior import special


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-5), (torch.float64, 1e-12)])
def test_the_series_match_arbitrary_precision(dtype, tolerance):
    x, d = torch.cartesian_prod(torch.logspace(-4, 7, 12), torch.logspace(-5, 6, 12)).to(dtype).T
    with mpmath.workdps(40):
        pairs = [(mpmath.mpf(a), mpmath.mpf(b)) for a, b in zip(x.tolist(), d.tolist(), strict=True)]
        rise = [float(mpmath.digamma(a + b) - mpmath.digamma(a)) for a, b in pairs]
        slope = [float(mpmath.psi(1, a + b)) for a, b in pairs]
        log_rise = [float(mpmath.loggamma(a + b) - mpmath.loggamma(a)) for a, b in pairs]
    y, rest = special.digamma_parts(x)
    np.testing.assert_allclose(y.log() - rest, x.double().digamma(), rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(torch.stack(special.digamma_difference_and_slope(x, d)), [rise, slope], rtol=tolerance)
    np.testing.assert_allclose(special.lgamma_difference(x, d), log_rise, rtol=tolerance, atol=tolerance)
