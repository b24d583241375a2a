import gc
import os

import jax
import matplotlib
from hypothesis import settings

from tests.support import seeds

# Compiling takes far longer than solving, here and in the programs that tests start.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
)
# With only as many threads as devices, XLA's sums across them can deadlock and abort the process.
os.environ.setdefault("PJRT_NPROC", "4")
jax.config.update("jax_num_cpu_devices", 2)
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
if seeds.SHIFT:
    seeds.shift()
    seeds.shift_jax_keys()


def pytest_collection_finish():
    """With JAX and PyTorch loaded, a full collection of garbage is slow, so make them rare."""
    gc.set_threshold(20_000)
