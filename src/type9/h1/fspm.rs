//! Passes each primitive between a user and the machine of its endpoint (8.2). The endpoint's
//! position is the text's AREP identifier.

use std::collections::VecDeque;

use super::arep::{Arep, Indication, Order, Reaction, Up};
use super::dmpm::{Dmpm, Mapped};
use crate::net::DropReason;
use crate::type9::wire::primitive::Primitive;

pub struct Fspm {
    pub areps: Vec<Arep>,
    pub to_user: VecDeque<(usize, Indication)>,
    pub to_link: VecDeque<Primitive>,
    dmpm: Dmpm,
}

impl Fspm {
    pub fn new(areps: Vec<Arep>) -> Self {
        Self { areps, to_user: VecDeque::new(), to_link: VecDeque::new(), dmpm: Dmpm::default() }
    }

    /// S1 to S9.
    pub fn submit(&mut self, arep: usize, order: Order) {
        if let Some(reaction) = self.areps.get_mut(arep).map(|selected| selected.submit(order)) {
            self.pass_on(arep, reaction);
        }
    }

    pub fn receive(&mut self, primitive: Primitive) -> Result<(), DropReason> {
        match self.dmpm.receive(&self.areps, primitive) {
            Mapped::Up(arep, Up::Error) => {
                self.indicate(arep, Up::Error);
                return Err(DropReason::SendFailed);
            }
            Mapped::Up(arep, up) => self.indicate(arep, up),
            Mapped::Reply(reply) => self.to_link.push_back(reply),
            Mapped::Done => {}
            Mapped::Stray => return Err(DropReason::Unexpected),
        }
        Ok(())
    }

    pub fn indicate(&mut self, arep: usize, up: Up) {
        let reaction = self.areps[arep].receive(up);
        self.pass_on(arep, reaction);
    }

    /// R1 to R11.
    fn pass_on(&mut self, arep: usize, Reaction { down, indication }: Reaction) {
        self.to_link.extend(down.map(|down| self.dmpm.send(&mut self.areps, arep, down)));
        self.to_user.extend(indication.map(|indication| (arep, indication)));
    }
}
