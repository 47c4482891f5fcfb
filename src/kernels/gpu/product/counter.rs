//! Walking along the depth of a product, [`DEPTH`] terms at a time, with additions alone.

use cubecl::prelude::*;

use super::index::{Clipped, Digits, along, digits};
use super::tile::DEPTH;

/// The digits of a term, which carry into each other as it moves on.
#[derive(CubeType)]
pub(super) struct Counter {
    /// Where it began.
    start: Digits,
    /// The digits of [`DEPTH`].
    stride: Digits,
    height: i32,
    width: i32,
    /// These two count from the window's first digit.
    y: i32,
    x: i32,
}

/// Which digits ran over in a move.
#[derive(CubeType, Clone, Copy)]
pub(super) struct Carries {
    y: bool,
    x: bool,
}

/// An affine function of a counter's digits, such as an address.
#[derive(CubeType)]
pub(super) struct Track {
    pub value: i32,
    step: i32,
    on_carry_y: i32,
    on_carry_x: i32,
}

/// `term` may be up to [`DEPTH`] before the first. The axis must not be empty.
#[cube]
pub(super) fn counter(axis: &Clipped, term: i32) -> Counter {
    let ahead = digits(axis, (term + DEPTH as i32 * (axis.height * axis.width) as i32) as u32);
    let stride = digits(axis, DEPTH as u32);
    Counter {
        start: Digits { outer: ahead.outer - DEPTH as i32, y: ahead.y, x: ahead.x },
        stride: Digits { outer: stride.outer, y: stride.y - axis.top, x: stride.x - axis.left },
        height: axis.height as i32,
        width: axis.width as i32,
        y: ahead.y - axis.top,
        x: ahead.x - axis.left,
    }
}

/// The function with these `steps`, from where the counter began.
#[cube]
pub(super) fn track(counter: &Counter, steps: &Digits) -> Track {
    Track {
        value: along(steps, &counter.start),
        step: along(steps, &counter.stride),
        on_carry_y: steps.outer - counter.height * steps.y,
        on_carry_x: steps.y - counter.width * steps.x,
    }
}

#[cube]
pub(super) fn advance(counter: &mut Counter) -> Carries {
    let x = counter.x + counter.stride.x;
    let carry_x = x >= counter.width;
    let y = counter.y + counter.stride.y + select(carry_x, 1i32, 0i32);
    let carry_y = y >= counter.height;
    counter.x = select(carry_x, x - counter.width, x);
    counter.y = select(carry_y, y - counter.height, y);
    Carries { y: carry_y, x: carry_x }
}

#[cube]
pub(super) fn follow(track: &mut Track, carries: &Carries) {
    track.value += track.step + select(carries.y, track.on_carry_y, 0i32) + select(carries.x, track.on_carry_x, 0i32);
}
