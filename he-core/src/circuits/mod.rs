//! Computations above the scheme, each of which can be used alone.

pub mod chebyshev;
