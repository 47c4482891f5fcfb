//! Empty: this crate only turns a feature on. Its Cargo.toml says why.
