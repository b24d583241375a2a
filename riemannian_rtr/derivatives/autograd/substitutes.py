"""What to write in place of a NumPy function or attribute that autograd cannot differentiate."""

_DIAGONAL = "i = np.arange(n); S[..., i, i]"

SUBSTITUTES = {
    "conj": ("x.conj()", "np.conj(x)"),
    "conjugate": ("x.conjugate()", "np.conj(x)"),
    "real": ("x.real", "np.real(x)"),
    "imag": ("x.imag", "np.imag(x)"),
    "dot": ("A.dot(x)", "A @ x"),
    "mT": ("S.mT", "np.swapaxes(S, -1, -2)"),
    "copy": ("x.copy()", "1 * x"),
    "asarray": ("np.asarray(x)", "np.array(x)"),
    "vdot": ("np.vdot(x, y)", "np.sum(np.conj(x) * y)"),
    "vecdot": ("np.vecdot(x, y)", "np.sum(np.conj(x) * y, axis=-1)"),
    "diagonal": ("np.diagonal(S, axis1=1, axis2=2)", _DIAGONAL),
    "einsum": ('np.einsum("xii->xi", S)', _DIAGONAL),
    "trace": ("np.trace(S, axis1=1, axis2=2)", "np.sum(S * np.eye(n), axis=(1, 2))"),
    "take": ("np.take(x, [0, 2])", "x[[0, 2]]"),
    "flip": ("np.flip(x)", "x[::-1]"),
    "broadcast_to": ("np.broadcast_to(x, (2, n))", "x + np.zeros((2, n))"),
    "average": ("np.average(x, weights=y)", "np.sum(y * x) / np.sum(y)"),
    "eigvalsh": ("np.linalg.eigvalsh(A)", "np.linalg.eigh(A)[0]"),
    "svdvals": ("np.linalg.svdvals(A)", "np.linalg.svd(A, full_matrices=False)[1]"),
    "svd": ("np.linalg.svd(A)[1]", "np.linalg.svd(A, full_matrices=False)[1]"),
    "matrix_power": ("np.linalg.matrix_power(A, 3)", "A @ A @ A"),
    "lstsq": ("np.linalg.lstsq(A, y)[0]", "np.linalg.pinv(A) @ y"),
}
"""By the name that fails: a call, and another with the same value. In them x and y are vectors of
length n, A is a matrix, and S is a stack of matrices. The manual has this table too."""


def advice_for(name: str) -> str:
    """The sentence that offers a substitute."""
    if name not in SUBSTITUTES:
        return "Write it with other functions of autograd.numpy."
    return "In place of `{}`, write `{}`.".format(*SUBSTITUTES[name])
