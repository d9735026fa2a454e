"""The HESSIAN method (McCausland 2012; Miller Lira 2012, 2.3.1): a whole path in one proposal."""
