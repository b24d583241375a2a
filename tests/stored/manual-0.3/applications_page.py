import numpy as np

from riemannian_rtr import applications as apps

pentagon = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
found = apps.max_cut(pentagon, seed=0, max_time=60)
print(f"{found.cut:g} <= {found.bound:.4f}")  # 4 <= 4.5225
