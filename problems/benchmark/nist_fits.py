"""The 27 nonlinear regressions of NIST's Statistical Reference Datasets.

The observations come from S2MPJ by Gratton and Toint, through the package optiprofiler. S2MPJ
lacks the second starts and the certified costs, so those are listed here as NIST publishes them.
"""

import re
from collections.abc import Callable
from importlib import resources
from typing import NamedTuple

import autograd.numpy as np

from ..harness.case import Array
from .cutest.tables import S2MPJ

Model = Callable[[Array, Array], Array]
"""From the parameters b and the predictor x, the predicted response."""


class Fit(NamedTuple):
    """A model, its least sum of squares, and a far and a near start."""

    model: Model
    certified_cost: float
    far: tuple[float, ...]
    near: tuple[float, ...]


def _saturation(b: Array, x: Array) -> Array:
    return b[0] * (1 - np.exp(-b[1] * x))


def _ultrasound(b: Array, x: Array) -> Array:
    return np.exp(-b[0] * x) / (b[1] + b[2] * x)


def _three_decays(b: Array, x: Array) -> Array:
    return b[::2] @ np.exp(-np.outer(b[1::2], x))


def _two_peaks(b: Array, x: Array) -> Array:
    peaks = sum(b[i] * np.exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return b[0] * np.exp(-b[1] * x) + peaks


def _rational(b: Array, x: Array) -> Array:
    terms = len(b) // 2 + 1
    powers = x[:, None] ** np.arange(terms)
    return (powers @ b[:terms]) / (1 + powers[:, 1:] @ b[terms:])


def _three_cycles(b: Array, x: Array) -> Array:
    cycles = (12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8])
    angle = 2 * np.pi * x
    return b[0] + sum(c * np.cos(angle / T) + s * np.sin(angle / T) for T, c, s in cycles)


_DECAY_STARTS = (1.2, 0.3, 5.6, 5.5, 6.5, 7.6), (0.5, 0.7, 3.6, 4.2, 4, 6.3)

# fmt: off
FITS = {
    "Bennett5": Fit(lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
                    5.2404744073e-04, (-2000, 50, 0.8), (-1500, 45, 0.85)),
    "BoxBOD": Fit(_saturation, 1.1680088766e03, (1, 1), (100, 0.75)),
    "Chwirut1": Fit(_ultrasound, 2.3844771393e03, (0.1, 0.01, 0.02), (0.15, 0.008, 0.01)),
    "Chwirut2": Fit(_ultrasound, 5.1304802941e02, (0.1, 0.01, 0.02), (0.15, 0.008, 0.01)),
    "DanWood": Fit(lambda b, x: b[0] * x ** b[1], 4.3173084083e-03, (1, 5), (0.7, 4)),
    "Eckerle4": Fit(lambda b, x: b[0] / b[1] * np.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
                    1.4635887487e-03, (1, 10, 500), (1.5, 5, 450)),
    "ENSO": Fit(_three_cycles, 7.8853978668e02, (11, 3, 0.5, 40, -0.7, -1.3, 25, -0.3, 1.4),
                (10, 3, 0.5, 44, -1.5, 0.5, 26, -0.1, 1.5)),
    "Gauss1": Fit(_two_peaks, 1.3158222432e03, (97, 0.009, 100, 65, 20, 70, 178, 16.5),
                  (94, 0.0105, 99, 63, 25, 71, 180, 20)),
    "Gauss2": Fit(_two_peaks, 1.2475282092e03, (96, 0.009, 103, 106, 18, 72, 151, 18),
                  (98, 0.0105, 103, 105, 20, 73, 150, 20)),
    "Gauss3": Fit(_two_peaks, 1.2444846360e03, (94.9, 0.009, 90.1, 113, 20, 73.8, 140, 20),
                  (96, 0.0096, 80, 110, 25, 74, 139, 25)),
    "Hahn1": Fit(_rational, 1.5324382854e00, (10, -1, 0.05, -1e-5, -0.05, 1e-3, -1e-6),
                 (1, -0.1, 0.005, -1e-6, -0.005, 1e-4, -1e-7)),
    "Kirby2": Fit(_rational, 3.9050739624e00, (2, -0.1, 0.003, -0.001, 1e-5),
                  (1.5, -0.15, 0.0025, -0.0015, 2e-5)),
    "Lanczos1": Fit(_three_decays, 1.4307867721e-25, *_DECAY_STARTS),
    "Lanczos2": Fit(_three_decays, 2.2299428125e-11, *_DECAY_STARTS),
    "Lanczos3": Fit(_three_decays, 1.6117193594e-08, *_DECAY_STARTS),
    "MGH09": Fit(lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
                 3.0750560385e-04, (25, 39, 41.5, 39), (0.25, 0.39, 0.415, 0.39)),
    "MGH10": Fit(lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
                 8.7945855171e01, (2, 400_000, 25_000), (0.02, 4000, 250)),
    "MGH17": Fit(lambda b, x: b[0] + b[1] * np.exp(-x * b[3]) + b[2] * np.exp(-x * b[4]),
                 5.4648946975e-05, (50, 150, -100, 1, 2), (0.5, 1.5, -1, 0.01, 0.02)),
    "Misra1a": Fit(_saturation, 1.2455138894e-01, (500, 1e-4), (250, 5e-4)),
    "Misra1b": Fit(lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
                   7.5464681533e-02, (500, 1e-4), (300, 2e-4)),
    "Misra1c": Fit(lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
                   4.0966836971e-02, (500, 1e-4), (600, 2e-4)),
    "Misra1d": Fit(lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
                   5.6419295283e-02, (500, 1e-4), (450, 3e-4)),
    "Nelson": Fit(lambda b, x: b[0] - b[1] * x[0] * np.exp(-b[2] * x[1]),
                  3.7976833176e00, (2, 1e-4, -0.01), (2.5, 5e-9, -0.05)),
    "Rat42": Fit(lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)),
                 8.0565229338e00, (100, 1, 0.1), (75, 2.5, 0.07)),
    "Rat43": Fit(lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]),
                 8.7864049080e03, (100, 10, 1, 1), (700, 5, 0.75, 1.3)),
    "Roszman1": Fit(lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / np.pi,
                    4.9484847331e-04, (0.1, -1e-5, 1000, -100), (0.2, -5e-6, 1200, -150)),
    "Thurber": Fit(_rational, 5.6427082397e03, (1000, 1000, 400, 40, 0.7, 0.3, 0.03),
                   (1300, 1500, 500, 75, 1, 0.4, 0.05)),
}
# fmt: on


def residuals(name: str) -> Callable[[Array], Array]:
    """The misfit of each observation, as a function of the parameters that autograd can trace."""
    # S2MPJ has NIST's DanWood as DANIWOODLS.
    file = "DANIWOODLS.py" if name == "DanWood" else f"{name.upper()}LS.py"
    source = (resources.files(S2MPJ) / "src" / "python_problems" / file).read_text()
    x, y = (np.array(re.findall(rf"v_\['{c}\d+'\] = (\S+)", source), float) for c in "XY")
    if name == "Lanczos1":  # S2MPJ computes these responses, and NIST rounds them to 13 digits
        exact = _three_decays(np.array([0.0951, 1, 0.8607, 3, 1.5576, 5]), x)
        y = np.array([float(f"{value:.12e}") for value in exact])
    if name == "Nelson":  # it has two predictors, and a model of log y
        x, y = x.reshape(2, -1), np.log(y)
    return lambda b: FITS[name].model(b, x) - y
