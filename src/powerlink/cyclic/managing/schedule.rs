//! Who gets the next asynchronous slot.
//!
//! State commands go first. Then our own frames, ident requests, status requests and invitations
//! take turns, and within each kind the nodes do. Searches and routine checks get what is left,
//! and never less than a small share.

use std::collections::VecDeque;

use super::link::Question;
use crate::port::Frame;
use crate::powerlink::wire::NmtCommand;
use crate::ring::Receiver;

/// How many slots in a row may pass over the searches and routine checks.
const MOST_PASSED_OVER: u8 = 15;

pub enum Grant {
    Broadcast(NmtCommand),
    Command(usize, NmtCommand),
    Own(Frame),
    Ident(usize),
    Status(usize),
    Invite(usize),
}

/// A first-come queue in which each node stands once at most, so that it never has to grow.
struct Line<T> {
    order: VecDeque<usize>,
    wishes: Vec<Option<T>>,
}

impl<T: Copy> Line<T> {
    fn new(nodes: usize) -> Self {
        Self { order: VecDeque::with_capacity(nodes), wishes: vec![None; nodes] }
    }

    fn join(&mut self, node: usize, wish: T) {
        if self.wishes[node].replace(wish).is_none() {
            self.order.push_back(node);
        }
    }

    fn next(&mut self) -> Option<(usize, T)> {
        let node = self.order.pop_front()?;
        Some((node, self.wishes[node].take()?))
    }
}

pub struct Schedule {
    broadcast: Option<NmtCommand>,
    commands: Line<NmtCommand>,
    own: Receiver<Frame>,
    idents: Line<()>,
    statuses: Line<()>,
    invites: Line<()>,
    unhurried: Line<Question>,
    turn: u8,
    passed_over: u8,
}

impl Schedule {
    pub fn new(nodes: usize, own: Receiver<Frame>) -> Self {
        Self {
            broadcast: None,
            commands: Line::new(nodes),
            own,
            idents: Line::new(nodes),
            statuses: Line::new(nodes),
            invites: Line::new(nodes),
            unhurried: Line::new(nodes),
            turn: 0,
            passed_over: 0,
        }
    }

    /// Takes the place of everything that was waiting.
    pub fn broadcast(&mut self, command: NmtCommand) {
        while self.next().is_some() {}
        self.broadcast = Some(command);
    }

    pub fn command(&mut self, node: usize, command: NmtCommand) {
        self.commands.join(node, command);
    }

    pub fn ask(&mut self, node: usize, question: Question) {
        match question {
            Question::Ident => self.idents.join(node, ()),
            Question::Status | Question::RestartSignalling => self.statuses.join(node, ()),
            Question::Search | Question::RoutineCheck => self.unhurried.join(node, question),
        }
    }

    pub fn invite(&mut self, node: usize) {
        self.invites.join(node, ());
    }

    pub fn next(&mut self) -> Option<Grant> {
        if let Some(command) = self.broadcast.take() {
            return Some(Grant::Broadcast(command));
        }
        if let Some((node, command)) = self.commands.next() {
            return Some(Grant::Command(node, command));
        }
        if self.passed_over < MOST_PASSED_OVER
            && let Some(grant) = self.next_in_turn()
        {
            self.passed_over += 1;
            return Some(grant);
        }
        self.passed_over = 0;
        match self.unhurried.next() {
            Some((node, Question::Search)) => Some(Grant::Ident(node)),
            Some((node, _)) => Some(Grant::Status(node)),
            None => self.next_in_turn(),
        }
    }

    fn next_in_turn(&mut self) -> Option<Grant> {
        (0..4).find_map(|_| {
            self.turn = (self.turn + 1) % 4;
            match self.turn {
                0 => self.own.pop().map(Grant::Own),
                1 => self.idents.next().map(|(node, ())| Grant::Ident(node)),
                2 => self.statuses.next().map(|(node, ())| Grant::Status(node)),
                _ => self.invites.next().map(|(node, ())| Grant::Invite(node)),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ring::ring;

    fn next(schedule: &mut Schedule) -> (&'static str, usize) {
        match schedule.next() {
            Some(Grant::Command(node, _)) => ("command", node),
            Some(Grant::Ident(node)) => ("ident", node),
            Some(Grant::Status(node)) => ("status", node),
            Some(Grant::Invite(node)) => ("invite", node),
            _ => ("nothing", 0),
        }
    }

    #[test]
    fn a_command_overtakes_and_the_rest_take_turns() {
        let mut schedule = Schedule::new(3, ring(1).1);
        schedule.ask(2, Question::Search);
        for node in [1, 0, 1] {
            schedule.invite(node);
            schedule.ask(node, Question::Status);
        }
        schedule.command(2, NmtCommand::START_NODE);
        assert_eq!(
            [(); 7].map(|()| next(&mut schedule)),
            [
                ("command", 2),
                ("status", 1),
                ("invite", 1),
                ("status", 0),
                ("invite", 0),
                ("ident", 2),
                ("nothing", 0)
            ]
        );
    }

    #[test]
    fn a_node_that_always_has_more_to_send_does_not_stop_the_search() {
        let mut schedule = Schedule::new(2, ring(1).1);
        let searches = (0..160).filter(|_| {
            schedule.invite(0);
            schedule.ask(1, Question::Search);
            next(&mut schedule) == ("ident", 1)
        });
        assert_eq!(searches.count(), 10);
    }
}
