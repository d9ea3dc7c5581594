//! Reads the mappings that one node has, by SDO. It writes nothing.

use std::collections::VecDeque;
use std::time::Duration;

use crate::dictionary::{AbortCode, ObjectAddress, Unsigned};
use crate::powerlink::control::sdo::{Event, Session};
use crate::powerlink::objects::{Channel, MappingEntry};
use crate::powerlink::wire::sdo::Sdo;
use crate::service::Operation;
use crate::signal::DataType;
use crate::time::Instant;

const RETRY: Duration = Duration::from_millis(100);
/// For each object.
const PATIENCE: Duration = Duration::from_secs(1);
pub const CHANNELS: [Channel; 2] = [Channel::PRES, Channel::PREQ];

/// The number of CiA 401, in the lower half of a device type.
const IO_PROFILE: u16 = 401;
/// That profile's arrays of digital and analogue values, each with its position in [`CHANNELS`].
const IO_ARRAYS: [(usize, u16, DataType); 4] = [
    (0, 0x6000, DataType::Unsigned(1)),
    (0, 0x6401, DataType::Signed(2)),
    (1, 0x6200, DataType::Unsigned(1)),
    (1, 0x6411, DataType::Signed(2)),
];

/// Each is by [`CHANNELS`].
#[derive(Default)]
pub struct Mappings {
    pub entries: [Vec<MappingEntry>; 2],
    /// What an I/O device could map.
    pub of_profile: [Vec<(ObjectAddress, DataType)>; 2],
}

#[derive(Clone, Copy)]
enum Question {
    Count { channel: usize },
    Entry { channel: usize, position: usize },
    ArrayLen { array: usize },
}

impl Question {
    fn object(self) -> ObjectAddress {
        match self {
            Self::Count { channel } => CHANNELS[channel].count,
            Self::Entry { channel, position } => CHANNELS[channel].entry(position),
            Self::ArrayLen { array } => ObjectAddress::new(IO_ARRAYS[array].1, 0),
        }
    }
}

pub struct Reader {
    /// `None` once the node has failed to answer.
    pub mappings: Option<Mappings>,
    session: Session,
    /// The first is being asked.
    questions: VecDeque<Question>,
    retry_at: Instant,
    give_up_at: Instant,
}

impl Reader {
    pub fn new(device_type: u32, now: Instant) -> Self {
        let arrays = (0..IO_ARRAYS.len()).filter(|_| device_type as u16 == IO_PROFILE);
        let counts = (0..CHANNELS.len()).map(|channel| Question::Count { channel });
        let questions = counts.chain(arrays.map(|array| Question::ArrayLen { array })).collect();
        let (session, retry_at, give_up_at) = Default::default();
        let mappings = Some(Mappings::default());
        let mut reader = Self { mappings, session, questions, retry_at, give_up_at };
        reader.ask(now);
        reader
    }

    pub fn is_done(&self) -> bool {
        self.questions.is_empty()
    }

    fn ask(&mut self, now: Instant) {
        match self.questions.front() {
            Some(question) => self.session.call(question.object(), &Operation::Read),
            None => drop(self.session.close()),
        }
        (self.retry_at, self.give_up_at) = (now + RETRY, now + PATIENCE);
    }

    fn give_up(&mut self) {
        (self.mappings, self.questions) = Default::default();
        self.session.close();
    }

    pub fn on_frame(&mut self, sdo: &Sdo<'_>, now: Instant) {
        if self.is_done() {
            return;
        }
        let events = self.session.on_frame(sdo, &|_| Err(AbortCode::UNSUPPORTED_ACCESS));
        for event in events.unwrap_or_default() {
            match event {
                Event::Answered(answer) => self.take(answer, now),
                Event::Broken => self.give_up(),
                _ => {}
            }
        }
    }

    fn take(&mut self, answer: Result<Vec<u8>, AbortCode>, now: Instant) {
        let Some((question, mappings)) = self.questions.pop_front().zip(self.mappings.as_mut())
        else {
            return;
        };
        let number = answer.map(|octets| Unsigned::from_octets(&octets).map(|it| it.value));
        let count = |number: u64| number.min(Channel::MAX_ENTRIES as u64) as usize;
        match (question, number) {
            (Question::Count { channel }, Ok(Some(number))) => {
                let entries =
                    (0..count(number)).map(|position| Question::Entry { channel, position });
                self.questions.extend(entries);
            }
            (Question::Entry { channel, .. }, Ok(Some(entry))) => {
                mappings.entries[channel].push(entry.into())
            }
            (Question::ArrayLen { array }, Ok(Some(number))) => {
                let (channel, index, data_type) = IO_ARRAYS[array];
                let member = |n| (ObjectAddress::new(index, n as u8), data_type);
                mappings.of_profile[channel].extend((1..=count(number)).map(member));
            }
            // A node that only sends, or only receives, may lack the other mapping.
            (Question::Count { .. }, Err(AbortCode::NO_OBJECT))
            | (Question::ArrayLen { .. }, _) => {}
            _ => return self.give_up(),
        }
        self.ask(now);
    }

    /// The SDO part of the frame that is due.
    pub fn next_frame(&mut self, now: Instant) -> Option<Vec<u8>> {
        if !self.is_done() && self.give_up_at <= now {
            self.give_up();
        } else if self.retry_at <= now {
            self.retry_at = now + RETRY;
            self.session.retry();
        }
        self.session.next_frame()
    }
}
