//! The transfer syntax (5.1.2, 5.1.3). A structure's length counts components, so a PDU can only be
//! read along its definition. Nothing here recurses on what the wire says.

use crate::net::DropReason;

const TAG_EXTENDED: u8 = 7;
const LEN_EXTENDED: u8 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed {
    Truncated,
    /// Octets or components follow the last that is defined.
    Surplus,
    /// A structure stands where the definition has a simple component.
    TooDeep,
    UnknownTag,
    BadValue,
}

impl From<Malformed> for DropReason {
    fn from(malformed: Malformed) -> Self {
        match malformed {
            Malformed::Truncated => Self::Truncated,
            Malformed::UnknownTag => Self::Unsupported,
            _ => Self::Malformed,
        }
    }
}

pub type Parsed<T> = Result<T, Malformed>;

/// Octets that are taken from the front.
#[derive(Clone, Copy)]
pub struct Octets<'a>(pub &'a [u8]);

impl<'a> Octets<'a> {
    pub fn take(&mut self, len: usize) -> Parsed<&'a [u8]> {
        self.0.split_off(..len).ok_or(Malformed::Truncated)
    }

    pub fn array<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        exactly(self.take(N)?)
    }

    pub fn u8(&mut self) -> Parsed<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Parsed<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Parsed<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn rest(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0).to_vec()
    }

    pub fn finish<T>(self, read: T) -> Parsed<T> {
        if self.0.is_empty() { Ok(read) } else { Err(Malformed::Surplus) }
    }
}

pub fn exactly<const N: usize>(octets: &[u8]) -> Parsed<[u8; N]> {
    octets.try_into().map_err(|_| Malformed::BadValue)
}

/// 5.1.3.2.2.
pub fn boolean(value: bool) -> [u8; 1] {
    [if value { 0xFF } else { 0 }]
}

/// A peer's text ends up in logs, so all that is not visible is replaced. Padding is dropped.
pub fn text(octets: &[u8]) -> String {
    let len = octets.iter().rposition(|octet| !b" \0".contains(octet)).map_or(0, |last| last + 1);
    let visible =
        |&octet: &u8| if (b' '..=b'~').contains(&octet) { char::from(octet) } else { '?' };
    octets[..len].iter().map(visible).collect()
}

/// The components of one structure.
#[derive(Default)]
pub struct Writer {
    octets: Vec<u8>,
    components: usize,
    overflows: bool,
}

impl Writer {
    /// `None` if a length exceeded the one octet that it has.
    pub fn finish(&mut self) -> Option<Vec<u8>> {
        (!self.overflows).then(|| std::mem::take(&mut self.octets))
    }

    fn identify(&mut self, is_structure: bool, tag: u8, len: usize) {
        self.overflows |= len > usize::from(u8::MAX);
        let len = len as u8;
        let first = u8::from(is_structure) << 7 | tag.min(TAG_EXTENDED) << 4;
        self.octets.push(first | len.min(LEN_EXTENDED));
        self.octets.extend((tag >= TAG_EXTENDED).then_some(tag));
        self.octets.extend((len >= LEN_EXTENDED).then_some(len));
    }

    /// A component that is known by its position.
    pub fn untagged(&mut self, octets: &[u8]) -> &mut Self {
        self.components += 1;
        self.octets.extend_from_slice(octets);
        self
    }

    pub fn simple(&mut self, tag: u8, octets: &[u8]) -> &mut Self {
        self.identify(false, tag, octets.len());
        self.untagged(octets)
    }

    pub fn optional(&mut self, tag: u8, octets: Option<impl AsRef<[u8]>>) -> &mut Self {
        match octets {
            Some(octets) => self.simple(tag, octets.as_ref()),
            None => self,
        }
    }

    pub fn structure(&mut self, tag: u8, fill: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let mut inner = Self::default();
        fill(&mut inner);
        self.overflows |= inner.overflows;
        self.identify(true, tag, inner.components);
        self.untagged(&inner.octets)
    }

    /// A SEQUENCE OF.
    pub fn list<T>(
        &mut self,
        tag: u8,
        items: &[T],
        write: impl for<'w> Fn(&'w mut Self, &T) -> &'w mut Self,
    ) -> &mut Self {
        self.structure(tag, |list| items.iter().fold(list, write))
    }
}

pub struct Reader<'a> {
    octets: Octets<'a>,
    /// The components that the present structure still has.
    left: u8,
}

impl<'a> Reader<'a> {
    pub fn new(octets: &'a [u8]) -> Self {
        Self { octets: Octets(octets), left: 1 }
    }

    /// Reads one component that takes all the octets.
    pub fn whole<T>(octets: &'a [u8], read: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let mut reader = Self::new(octets);
        let component = read(&mut reader)?;
        reader.octets.finish(component)
    }

    pub fn left(&self) -> u8 {
        self.left
    }

    fn begin_component(&mut self) -> Parsed<()> {
        self.left = self.left.checked_sub(1).ok_or(Malformed::Truncated)?;
        Ok(())
    }

    fn identification(octets: &mut Octets<'_>) -> Parsed<(bool, u8, u8)> {
        let first = octets.u8()?;
        let mut extend = |field, all_ones| if field == all_ones { octets.u8() } else { Ok(field) };
        let tag = extend(first >> 4 & TAG_EXTENDED, TAG_EXTENDED)?;
        Ok((first & 0x80 != 0, tag, extend(first & LEN_EXTENDED, LEN_EXTENDED)?))
    }

    /// The tag of the next component, which tells the alternative of a CHOICE.
    pub fn tag(&self) -> Parsed<u8> {
        Ok(Self::identification(&mut self.octets.clone())?.1)
    }

    fn identify(&mut self, wants_structure: bool, wanted_tag: u8) -> Parsed<u8> {
        self.begin_component()?;
        match Self::identification(&mut self.octets)? {
            (true, ..) if !wants_structure => Err(Malformed::TooDeep),
            (_, tag, _) if tag != wanted_tag => Err(Malformed::UnknownTag),
            (false, ..) if wants_structure => Err(Malformed::BadValue),
            (.., len) => Ok(len),
        }
    }

    pub fn untagged<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        self.begin_component()?;
        self.octets.array()
    }

    pub fn u8(&mut self) -> Parsed<u8> {
        self.untagged().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Parsed<u16> {
        self.untagged().map(u16::from_be_bytes)
    }

    pub fn simple(&mut self, tag: u8) -> Parsed<&'a [u8]> {
        let len = self.identify(false, tag)?;
        self.octets.take(len.into())
    }

    pub fn fixed<const N: usize>(&mut self, tag: u8) -> Parsed<[u8; N]> {
        exactly(self.simple(tag)?)
    }

    pub fn octet(&mut self, tag: u8) -> Parsed<u8> {
        self.fixed(tag).map(u8::from_be_bytes)
    }

    pub fn word(&mut self, tag: u8) -> Parsed<u16> {
        self.fixed(tag).map(u16::from_be_bytes)
    }

    pub fn optional(&mut self, tag: u8) -> Parsed<Option<&'a [u8]>> {
        (self.left > 0 && self.tag()? == tag).then(|| self.simple(tag)).transpose()
    }

    pub fn structure<T>(
        &mut self,
        tag: u8,
        read: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<T> {
        let components = self.identify(true, tag)?;
        let outer = std::mem::replace(&mut self.left, components);
        let structure = read(self)?;
        match std::mem::replace(&mut self.left, outer) {
            0 => Ok(structure),
            _ => Err(Malformed::Surplus),
        }
    }

    /// A SEQUENCE OF. `read` takes one component.
    pub fn list<T>(&mut self, tag: u8, read: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.structure(tag, |list| (0..list.left).map(|_| read(list)).collect())
    }
}
