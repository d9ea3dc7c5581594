//! The requests that wait for one peer, and the commands that carry them.

use std::collections::VecDeque;

use super::segments::MAX_SEGMENT;
use super::session::Session;
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::powerlink::wire::multiple;
use crate::powerlink::wire::sdo::Command;
use crate::role::ControlContext;
use crate::service::{Cause, Failure, Operation, Ticket};

/// The answers to so many reads of numbers fit one segment, which is all that some servers send.
const MOST_JOINED: usize = 16;

pub struct Wish {
    pub ticket: Ticket,
    pub object: ObjectAddress,
    pub operation: Operation,
    /// It is for all the sub-indices of the object.
    pub is_whole: bool,
    /// The peer takes it in one command with others.
    pub may_join: bool,
}

#[derive(Default)]
pub struct Calls {
    waiting: VecDeque<Wish>,
    /// Those of the command that is under way.
    current: Vec<Wish>,
    /// Of those, the ones for which nobody waits any more.
    cancelled: Vec<Ticket>,
    /// The peer has refused a command for several objects.
    refuses_lists: bool,
}

impl Calls {
    pub fn push(&mut self, wish: Wish) {
        self.waiting.push_back(wish);
    }

    pub fn is_empty(&self) -> bool {
        self.current.is_empty() && self.waiting.is_empty()
    }

    /// Returns whether the command that is under way is of no use any more.
    pub fn cancel(&mut self, ticket: Ticket) -> bool {
        self.waiting.retain(|wish| wish.ticket != ticket);
        if self.current.iter().all(|wish| wish.ticket != ticket) {
            return false;
        }
        self.cancelled.push(ticket);
        let is_useless = self.cancelled.len() == self.current.len();
        if is_useless {
            (self.current, self.cancelled) = Default::default();
        }
        is_useless
    }

    /// Returns whether it began a call.
    pub fn begin_next(&mut self, session: &mut Session) -> bool {
        if !self.current.is_empty() {
            return false;
        }
        let Some(first) = self.waiting.pop_front() else { return false };
        let is_read = first.operation == Operation::Read;
        self.current.push(first);
        while let Some(next) =
            self.waiting.pop_front_if(|it| can_join(&self.current, it) && !self.refuses_lists)
        {
            self.current.push(next);
        }
        match &mut self.current[..] {
            [only] => {
                // A file is not held twice.
                let operation = std::mem::replace(&mut only.operation, Operation::Read);
                if only.is_whole {
                    let id = if is_read { Command::READ_ALL } else { Command::WRITE_ALL };
                    let index = ObjectAddress::new(only.object.index, 0);
                    session.call_with(id, Command::segment_for(index, operation.octets()));
                } else {
                    session.call(only.object, &operation);
                }
            }
            all if is_read => {
                let list = multiple::write_addresses(all.iter().map(|wish| wish.object));
                session.call_with(Command::READ_MULTIPLE, list);
            }
            all => {
                let set = |wish: &Wish| (wish.object, Ok(wish.operation.octets().to_vec()));
                let sets: Vec<_> = all.iter().map(set).collect();
                session
                    .call_with(Command::WRITE_MULTIPLE, multiple::write_sets(&sets, MAX_SEGMENT));
            }
        }
        true
    }

    pub fn progress(&self, octets: usize, cx: &mut ControlContext<'_>) {
        self.current.iter().for_each(|wish| cx.progress(wish.ticket, octets));
    }

    fn take_current(&mut self) -> Vec<Wish> {
        let (mut current, cancelled) = (std::mem::take(&mut self.current), &self.cancelled);
        current.retain(|wish| !cancelled.contains(&wish.ticket));
        self.cancelled.clear();
        current
    }

    pub fn fail_current(&mut self, cause: Cause, cx: &mut ControlContext<'_>) {
        self.take_current().iter().for_each(|wish| cx.answer(wish.ticket, Err(cause.into())));
    }

    pub fn fail_all(&mut self, cause: Cause, cx: &mut ControlContext<'_>) {
        self.fail_current(cause, cx);
        self.waiting.drain(..).for_each(|wish| cx.answer(wish.ticket, Err(cause.into())));
    }

    pub fn finish(
        &mut self,
        answer: Result<Vec<u8>, AbortCode>,
        was_segmented: bool,
        cx: &mut ControlContext<'_>,
    ) {
        let was_list = self.current.len() > 1;
        let wishes = self.take_current();
        let Some(first) = wishes.first() else { return };
        if !was_list {
            return cx.answer(first.ticket, answer.map_err(Failure::from));
        }
        self.refuses_lists |= answer == Err(AbortCode::UNKNOWN_COMMAND);
        let mut again = Vec::new();
        if first.operation == Operation::Read {
            // A read that fails in a list may only have been too long for it.
            let sets = answer.ok().and_then(|list| multiple::read_sets(&list, was_segmented));
            let sets = sets.unwrap_or_default();
            for wish in wishes {
                match sets.iter().find(|(object, _)| *object == wish.object) {
                    Some((_, Ok(value))) => cx.answer(wish.ticket, Ok(value.clone())),
                    _ => again.push(wish),
                }
            }
        } else if self.refuses_lists {
            again = wishes;
        } else {
            let failures = answer
                .and_then(|list| multiple::read_failures(&list).ok_or(AbortCode::WRONG_LENGTH));
            for wish in wishes {
                let code = match &failures {
                    Ok(all) => all.iter().find(|it| it.0 == wish.object).map(|it| it.1),
                    Err(code) => Some(*code),
                };
                cx.answer(wish.ticket, code.map_or(Ok(Vec::new()), |code| Err(code.into())));
            }
        }
        for wish in again.into_iter().rev() {
            self.waiting.push_front(Wish { may_join: false, ..wish });
        }
    }
}

/// An object may be in a list only once, since its address is all that ties an answer to it.
fn can_join(list: &[Wish], next: &Wish) -> bool {
    let all = || list.iter().chain([next]);
    let is_read = |wish: &Wish| wish.operation == Operation::Read;
    let octets: usize = all().map(|wish| multiple::set_len(wish.operation.octets().len())).sum();
    list.len() < MOST_JOINED
        && octets <= MAX_SEGMENT
        && all().all(|wish| wish.may_join && !wish.is_whole && is_read(wish) == is_read(next))
        && list.iter().all(|wish| wish.object != next.object)
}
