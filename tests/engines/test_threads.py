import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be counted)
from threadpoolctl import ThreadpoolController

from tbabm.engines.workers.pool import Workers


def test_work_in_this_process_has_one_thread_as_in_a_worker():
    blas = ThreadpoolController().select(user_api="blas")

    def threads(_=None):
        return {library["num_threads"] for library in blas.info()}

    with blas.limit(limits=2):
        with Workers(1) as workers:
            assert workers.map(threads, [None]) == [{1}]
        assert threads() == {2}
