"""Keeping numpy's threads off the cores that the kernels use."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[object]:
    """Use this for small products between calls of a kernel. BLAS would leave its threads spinning after each."""
    return _blas().limit(limits=1)  # type: ignore[no-any-return]
