"""Steps that a factor of the Hessian guides, for when conjugate gradients are slow."""
