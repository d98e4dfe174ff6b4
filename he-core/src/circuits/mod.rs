//! Computations above the scheme, each of which can be used alone.

pub mod bootstrap;
pub mod chebyshev;
