//! Who gets the next asynchronous slot.
//!
//! State commands go first, and then an NMT request, but never two in a row. Our own frames, ident
//! requests, status requests, invitations and info services take turns, and within each kind the
//! nodes do. Invitations go by priority. Searches and routine checks get what is left, and never
//! less than a small share.

use std::collections::VecDeque;

use super::link::{OwnFrames, Question};
use crate::port::Frame;
use crate::powerlink::wire::{NmtCommand, Requests};

/// How many slots in a row may pass over the searches and routine checks.
const MOST_PASSED_OVER: u8 = 15;
/// One invitation in so many goes to the node that has waited longest, whatever its priority.
const OLDEST_EVERY: u8 = 8;
const KINDS: u8 = 5;

pub enum Grant {
    Broadcast(NmtCommand),
    Command(usize, NmtCommand),
    /// [`Schedule::take_sharers`] gives the other nodes that wait for it.
    SharedCommand(usize, NmtCommand),
    Info(NmtCommand),
    Own(Frame),
    OwnIdent,
    OwnStatus,
    Ident(usize),
    Status(usize),
    Chain(usize),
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
        self.take(0)
    }

    fn take(&mut self, place: usize) -> Option<(usize, T)> {
        let node = self.order.remove(place)?;
        Some((node, self.wishes[node].take()?))
    }
}

pub struct Schedule {
    broadcast: Option<NmtCommand>,
    /// Each with whether it may be shared.
    commands: Line<(NmtCommand, bool)>,
    infos: Line<NmtCommand>,
    own: OwnFrames,
    /// Stands for the managing node itself in the next two lines.
    ourselves: usize,
    idents: Line<()>,
    statuses: Line<Question>,
    /// Each with its priority.
    invites: Line<u8>,
    invitations: u8,
    last_was_request: bool,
    unhurried: Line<Question>,
    turn: u8,
    passed_over: u8,
}

impl Schedule {
    pub fn new(nodes: usize, own: OwnFrames) -> Self {
        Self {
            broadcast: None,
            commands: Line::new(nodes),
            infos: Line::new(NmtCommand::INFO_SERVICES.len()),
            own,
            ourselves: nodes,
            idents: Line::new(nodes + 1),
            statuses: Line::new(nodes + 1),
            invites: Line::new(nodes),
            unhurried: Line::new(nodes),
            invitations: 0,
            last_was_request: false,
            turn: 0,
            passed_over: 0,
        }
    }

    /// Takes the place of everything that was waiting.
    pub fn broadcast(&mut self, command: NmtCommand) {
        while self.next().is_some() {}
        self.broadcast = Some(command);
    }

    pub fn command(&mut self, node: usize, command: NmtCommand, may_be_shared: bool) {
        self.commands.join(node, (command, may_be_shared));
    }

    pub fn take_sharers(&mut self, command: NmtCommand, mut take: impl FnMut(usize)) {
        let Line { order, wishes } = &mut self.commands;
        order.retain(|&node| {
            wishes[node].take_if(|wish| *wish == (command, true)).map(|_| take(node)).is_none()
        });
    }

    pub fn publish(&mut self, service: NmtCommand) {
        if let Some(place) = NmtCommand::INFO_SERVICES.iter().position(|it| it.1 == service) {
            self.infos.join(place, service);
        }
    }

    pub fn ask(&mut self, node: usize, question: Question) {
        match question {
            Question::Ident => self.idents.join(node, ()),
            Question::Status | Question::RestartSignalling | Question::Chain => {
                self.statuses.join(node, question);
            }
            Question::Search | Question::RoutineCheck => self.unhurried.join(node, question),
        }
    }

    pub fn tell_ident(&mut self) {
        self.ask(self.ourselves, Question::Ident);
    }

    pub fn tell_status(&mut self) {
        self.ask(self.ourselves, Question::Status);
    }

    pub fn invite(&mut self, node: usize, priority: u8) {
        self.invites.join(node, priority);
    }

    /// The place in line and the priority of the first of the most urgent invitations.
    fn most_urgent(&self) -> Option<(usize, u8)> {
        let Line { order, wishes } = &self.invites;
        let priorities = order.iter().map(|&node| wishes[node].unwrap_or(0));
        priorities.enumerate().rev().max_by_key(|(_, priority)| *priority)
    }

    fn next_invitation(&mut self) -> Option<Grant> {
        let (place, _) = self.most_urgent()?;
        self.invitations = (self.invitations + 1) % OLDEST_EVERY;
        let (node, _) = self.invites.take(if self.invitations == 0 { 0 } else { place })?;
        Some(Grant::Invite(node))
    }

    pub fn next(&mut self) -> Option<Grant> {
        if let Some(command) = self.broadcast.take() {
            return Some(Grant::Broadcast(command));
        }
        match self.commands.next() {
            Some((node, (command, true))) => return Some(Grant::SharedCommand(node, command)),
            Some((node, (command, false))) => return Some(Grant::Command(node, command)),
            None => {}
        }
        if !std::mem::take(&mut self.last_was_request)
            && let Some((place, Requests::NMT)) = self.most_urgent()
        {
            self.last_was_request = true;
            return self.invites.take(place).map(|(node, _)| Grant::Invite(node));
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
        (0..KINDS).find_map(|_| {
            self.turn = (self.turn + 1) % KINDS;
            match self.turn {
                0 => self.own.pop().map(Grant::Own),
                1 => self.idents.next().map(|(node, ())| match node {
                    _ if node == self.ourselves => Grant::OwnIdent,
                    _ => Grant::Ident(node),
                }),
                2 => self.statuses.next().map(|(node, question)| match question {
                    _ if node == self.ourselves => Grant::OwnStatus,
                    Question::Chain => Grant::Chain(node),
                    _ => Grant::Status(node),
                }),
                3 => self.next_invitation(),
                _ => self.infos.next().map(|(_, service)| Grant::Info(service)),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::powerlink::cyclic::managing::link::link;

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
        let mut schedule = Schedule::new(3, link().2);
        schedule.ask(2, Question::Search);
        for node in [1, 0, 1] {
            schedule.invite(node, Requests::ORDINARY);
            schedule.ask(node, Question::Status);
        }
        schedule.command(2, NmtCommand::START_NODE, false);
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
    fn invitations_go_by_priority_and_the_lowest_is_not_starved() {
        let mut schedule = Schedule::new(3, link().2);
        let invited = [(); 16].map(|()| {
            schedule.invite(0, Requests::LOW);
            schedule.invite(1, 5);
            next(&mut schedule).1
        });
        assert_eq!(invited, [1, 1, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 1, 0]);

        schedule.ask(0, Question::Ident);
        schedule.invite(2, Requests::NMT);
        assert_eq!(next(&mut schedule), ("invite", 2));
    }

    #[test]
    fn a_node_that_always_has_more_to_send_does_not_stop_the_search() {
        let mut schedule = Schedule::new(2, link().2);
        let searches = (0..160).filter(|_| {
            schedule.invite(0, Requests::ORDINARY);
            schedule.ask(1, Question::Search);
            next(&mut schedule) == ("ident", 1)
        });
        assert_eq!(searches.count(), 10);
    }
}
