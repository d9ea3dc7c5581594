//! The control messages that the kernel gives with a frame.

use std::ffi::c_int;

use zerocopy::{FromBytes, IntoBytes};

/// A message's length, level and kind. Messages are aligned like the length.
const HEADER_LEN: usize = size_of::<libc::cmsghdr>();

/// Room for a time stamp and for either a frame's details or an error's.
#[derive(Default)]
pub struct Notes {
    room: [u64; 16],
    len: usize,
}

impl Notes {
    pub fn lend_to(&mut self, message: &mut libc::msghdr) {
        message.msg_control = self.room.as_mut_ptr().cast();
        message.msg_controllen = size_of_val(&self.room) as _;
    }

    pub fn written_by(&mut self, message: &libc::msghdr) {
        self.len = message.msg_controllen as _;
    }

    pub fn find<T: FromBytes>(&self, level: c_int, kind: c_int) -> Option<T> {
        let mut rest = self.room.as_bytes().get(..self.len)?;
        loop {
            let (len, after_len) = usize::read_from_prefix(rest).ok()?;
            let body = rest.get(HEADER_LEN..len)?;
            if <[c_int; 2]>::read_from_prefix(after_len).ok()?.0 == [level, kind] {
                return Some(T::read_from_prefix(body).ok()?.0);
            }
            rest = rest.get(len.next_multiple_of(size_of::<usize>())..)?;
        }
    }
}
