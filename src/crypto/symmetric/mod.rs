//! Ciphers and message authentication codes.
