"""The margins that all parts of the package share. Each is a pure number."""

SIGNIFICANCE = 10.0
"""The factor by which an effect must exceed its possible error to count as real."""
NEGLIGIBLE = 0.1
"""The share of a quantity that may be neglected beside it."""
FEW_ROUNDINGS = 10.0
"""The rounding error of a short formula, in units of eps times its terms."""
MANY_ROUNDINGS = 100.0
"""The same for a whole evaluation of the cost, or for a solve."""
CANCELLATION = 1e3
"""The same for a difference whose terms are known only roughly."""
