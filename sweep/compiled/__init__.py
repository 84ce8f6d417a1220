"""What the compiled kernels share: the compiler's settings, BLAS bindings and trigonometry."""
