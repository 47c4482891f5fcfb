//! The `acvi` command.

fn main() {}
