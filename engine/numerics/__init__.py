"""Array types, compilation, random numbers and linear algebra for the kernels."""
