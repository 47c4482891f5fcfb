//! The built-in methods. Each file holds a family's names, settings, needs and step.

use super::Catalogue;

macro_rules! families {
    ($($family:ident,)+) => {
        $(pub mod $family;)+

        pub fn register(catalogue: Catalogue) -> Catalogue {
            $(let catalogue = $family::register(catalogue);)+
            catalogue
        }
    };
}

// `cargo fmt` does not find these files. Format them with `rustfmt`.
families! {
    projected,
    lookahead,
    proximal_point,
    mirror,
    frank_wolfe,
    acvi,
    cgm,
    lagrangian,
    selection,
    hoeg,
}
