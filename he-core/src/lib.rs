//! CKKS homomorphic encryption and the Volley Revolver matrix encoding.
