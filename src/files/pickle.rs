//! The plain data in a Python pickle. Nothing is run: a call is only noted, with its arguments.
//!
//! Objects refer to each other by number. So a pickle that nests deeply, or uses one list a billion
//! times, takes no more than its own length, which a reader that builds a tree cannot promise.

use std::collections::HashMap;
use std::io;

const MOST_OPERATIONS: usize = 1 << 24;

enum Object<'a> {
    Integer(i64),
    /// Text too.
    Bytes(&'a [u8]),
    /// Tuples too. A dict is its keys and values in turn.
    List(Vec<usize>),
    Call {
        function: usize,
        arguments: usize,
        state: Option<usize>,
    },
    Other,
}

pub(crate) struct Pickle<'a> {
    objects: Vec<Object<'a>>,
    root: usize,
}

/// One object of a pickle.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    objects: &'a [Object<'a>],
    index: usize,
}

/// A NumPy array.
pub(crate) struct Array<'a> {
    pub shape: Vec<usize>,
    /// As `u1` or `i8`.
    pub number_type: &'a [u8],
    pub is_fortran: bool,
    pub bytes: Vec<u8>,
}

impl<'a> Pickle<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> io::Result<Self> {
        let mut machine = Machine { rest: bytes, ..Machine::default() };
        for _ in 0..MOST_OPERATIONS {
            match machine.take(1)?[0] {
                b'.' => return Ok(Self { root: machine.pop()?, objects: machine.objects }),
                operation => machine.step(operation)?,
            }
        }
        Err(io::Error::other(format!("its pickle has more than the limit of {MOST_OPERATIONS} parts")))
    }

    /// The value of a key, if the pickle is a dict that has it.
    pub(crate) fn get(&self, key: &str) -> Option<Item<'_>> {
        let entries = Item { objects: &self.objects, index: self.root }.list()?;
        let is_key = |item: &Item| item.bytes().is_some_and(|bytes| bytes == key.as_bytes());
        entries.as_chunks().0.iter().find(|[name, _]| is_key(name)).map(|[_, value]| *value)
    }
}

impl<'a> Item<'a> {
    fn at(self, index: usize) -> Self {
        Self { index, ..self }
    }

    pub(crate) fn integer(self) -> Option<i64> {
        if let Object::Integer(number) = self.objects[self.index] { Some(number) } else { None }
    }

    pub(crate) fn list(self) -> Option<Vec<Self>> {
        let Object::List(items) = &self.objects[self.index] else { return None };
        Some(items.iter().map(|index| self.at(*index)).collect())
    }

    fn plain_bytes(self) -> Option<&'a [u8]> {
        if let Object::Bytes(bytes) = self.objects[self.index] { Some(bytes) } else { None }
    }

    /// Under protocol 2, Python 3 writes bytes as a call that encodes text in Latin-1.
    pub(crate) fn bytes(self) -> Option<Vec<u8>> {
        let Some((arguments, _)) = self.call("encode") else { return self.plain_bytes().map(<[u8]>::to_vec) };
        let text = str::from_utf8(arguments.first()?.plain_bytes()?).ok()?;
        text.chars().map(|letter| u8::try_from(letter).ok()).collect()
    }

    /// The arguments and the state, if this is a call of that function.
    fn call(self, name: &str) -> Option<(Vec<Self>, Option<Self>)> {
        let Object::Call { function, arguments, state } = self.objects[self.index] else { return None };
        let arguments = self.at(arguments).list().filter(|_| self.at(function).plain_bytes() == Some(name.as_bytes()));
        Some((arguments?, state.map(|state| self.at(state))))
    }

    pub(crate) fn array(self) -> Option<Array<'a>> {
        let (shape, number_type, is_fortran, values) = match self.call("_frombuffer") {
            Some((arguments, _)) => match arguments[..] {
                [values, number_type, shape, order] => (shape, number_type, order.plain_bytes()? != b"C", values),
                _ => return None,
            },
            None => match self.call("_reconstruct")?.1?.list()?[..] {
                [_, shape, number_type, is_fortran, values] => (shape, number_type, is_fortran.integer()? != 0, values),
                _ => return None,
            },
        };
        Some(Array {
            shape: shape.list()?.iter().map(|size| size.integer()?.try_into().ok()).collect::<Option<_>>()?,
            number_type: number_type.call("dtype")?.0.first()?.plain_bytes()?,
            is_fortran,
            bytes: values.bytes()?,
        })
    }
}

/// The stack machine of the pickle format, for protocols 2 to 5.
#[derive(Default)]
struct Machine<'a> {
    rest: &'a [u8],
    objects: Vec<Object<'a>>,
    stack: Vec<usize>,
    marks: Vec<usize>,
    memo: HashMap<u64, usize>,
}

fn damaged() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "its pickle does not fit together")
}

impl<'a> Machine<'a> {
    fn step(&mut self, operation: u8) -> io::Result<()> {
        let object = match operation {
            0x80 => return self.take(1).map(drop),
            0x95 => return self.take(8).map(drop),
            0x98 => return Ok(()),
            b'(' | b'q' | b'r' | 0x94 | b'h' | b'j' => return self.keep_books(operation),
            b'a' | b's' | b'e' | b'u' | b'b' => return self.add_to_top(operation),
            b'N' => Object::Other,
            b'G' => self.take(8).map(|_| Object::Other)?,
            0x88 | 0x89 => Object::Integer((operation == 0x88).into()),
            b'K' => Object::Integer(self.number(1)? as i64),
            b'M' => Object::Integer(self.number(2)? as i64),
            b'J' => Object::Integer((self.number(4)? as i32).into()),
            0x8a => long_integer(self.counted(1)?),
            b'U' | b'C' | 0x8c => Object::Bytes(self.counted(1)?),
            b'T' | b'B' | b'X' => Object::Bytes(self.counted(4)?),
            0x8d | 0x8e | 0x96 => Object::Bytes(self.counted(8)?),
            b']' | b')' | b'}' => Object::List(Vec::new()),
            0x85..=0x87 => Object::List(self.pop_last(usize::from(operation - 0x84))?),
            b't' => Object::List(self.pop_marked()?),
            // Of a function, only the name is kept, and not the module.
            b'c' => Object::Bytes(self.line().and_then(|_| self.line())?),
            0x93 => {
                let name = self.pop_last(2)?[1];
                self.stack.push(name);
                return Ok(());
            }
            b'R' | 0x81 => {
                let arguments = self.pop()?;
                let function = self.pop()?;
                Object::Call { function, arguments, state: None }
            }
            _ => return Err(io::Error::other("its pickle holds more than arrays, lists and text; save it as .npz")),
        };
        self.stack.push(self.objects.len());
        self.objects.push(object);
        Ok(())
    }

    /// Marks a place on the stack, or stores or fetches an object that is used again.
    fn keep_books(&mut self, operation: u8) -> io::Result<()> {
        let key = match operation {
            b'q' | b'h' => self.number(1)?,
            b'r' | b'j' => self.number(4)?,
            _ => self.memo.len() as u64,
        };
        match operation {
            b'(' => self.marks.push(self.stack.len()),
            b'h' | b'j' => self.stack.push(*self.memo.get(&key).ok_or_else(damaged)?),
            _ => drop(self.memo.insert(key, *self.stack.last().ok_or_else(damaged)?)),
        }
        Ok(())
    }

    /// Gives items to a list or a dict, or its state to the result of a call.
    fn add_to_top(&mut self, operation: u8) -> io::Result<()> {
        let items = match operation {
            b'a' | b'b' => self.pop_last(1)?,
            b's' => self.pop_last(2)?,
            _ => self.pop_marked()?,
        };
        match &mut self.objects[*self.stack.last().ok_or_else(damaged)?] {
            Object::Call { state, .. } if operation == b'b' => *state = Some(items[0]),
            Object::List(list) => list.extend(items),
            _ => {}
        }
        Ok(())
    }

    fn take(&mut self, count: usize) -> io::Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
    }

    fn number(&mut self, width: usize) -> io::Result<u64> {
        Ok(self.take(width)?.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    /// Bytes that follow their count.
    fn counted(&mut self, width: usize) -> io::Result<&'a [u8]> {
        let count = self.number(width)?;
        self.take(usize::try_from(count).unwrap_or(usize::MAX))
    }

    fn line(&mut self) -> io::Result<&'a [u8]> {
        let end = self.rest.iter().position(|byte| *byte == b'\n').unwrap_or(self.rest.len());
        Ok(&self.take(end + 1)?[..end])
    }

    fn pop(&mut self) -> io::Result<usize> {
        self.stack.pop().ok_or_else(damaged)
    }

    fn pop_last(&mut self, count: usize) -> io::Result<Vec<usize>> {
        Ok(self.stack.split_off(self.stack.len().checked_sub(count).ok_or_else(damaged)?))
    }

    fn pop_marked(&mut self) -> io::Result<Vec<usize>> {
        let mark = self.marks.pop().ok_or_else(damaged)?;
        self.pop_last(self.stack.len().checked_sub(mark).ok_or_else(damaged)?)
    }
}

/// Little-endian, in two's complement.
fn long_integer(bytes: &[u8]) -> Object<'static> {
    let sign = if bytes.last().is_some_and(|last| *last >= 0x80) { -1 } else { 0 };
    let number = || bytes.iter().rev().fold(sign, |number, byte| number << 8 | i64::from(*byte));
    if bytes.len() <= 8 { Object::Integer(number()) } else { Object::Other }
}
