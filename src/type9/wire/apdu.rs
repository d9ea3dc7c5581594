//! The nine envelopes of clause 4.1, which the `h1` link carries. Tags have no class on the wire.

use super::syntax::{Malformed, Parsed, Reader, Writer};
use super::{Abort, Detector, Limits, Pdu, Reason, bodies};

/// Initiate has one octet for the limit.
pub const MAX_LEN: u16 = 255;
/// Process data is an alternative without a tag (4.1.3), so it gets the first that is free.
const PROCESS_DATA: u8 = 0;
const MASTER_TO_MASTER: u8 = 0;
const PROTOCOL_TCP_IP: u8 = 1;

/// The numbers are the tags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Envelope {
    Request,
    Response,
    Unconfirmed,
    Acknowledged,
    Establish,
    Established,
    NotEstablished,
    Abort,
    Tunnel,
}

impl Envelope {
    const ALL: [Self; 9] = [
        Self::Request,
        Self::Response,
        Self::Unconfirmed,
        Self::Acknowledged,
        Self::Establish,
        Self::Established,
        Self::NotEstablished,
        Self::Abort,
        Self::Tunnel,
    ];

    /// All that the relationship machines look at (table 26).
    pub fn of(octets: &[u8]) -> Option<Self> {
        let tag = Reader::new(octets).tag().ok().filter(|_| octets[0] & 0x80 != 0)?;
        Self::ALL.get(usize::from(tag)).copied()
    }

    /// The endpoint that an Establish calls, even if the rest of it is malformed (table 36).
    pub fn called_endpoint(octets: &[u8]) -> Option<u8> {
        let mut endpoint = None;
        let tag = Self::Establish as u8;
        let _ =
            Reader::new(octets).structure(tag, |it| it.octet(tag).map(|it| endpoint = Some(it)));
        endpoint
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Pdu(Pdu),
    /// No state table sends or takes this one, or those below.
    UnconfirmedReject(Pdu),
    ProcessData(Vec<u8>),
    /// A report or a reject.
    Acknowledged(Pdu),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Apdu {
    /// `endpoint` is the receiver's, or a publisher's own.
    Addressed { endpoint: u8, content: Content },
    /// Data send acknowledge (4.1.8). `addresses` are the six of 4.1.13, in their order.
    Tunnel { addresses: [u8; 10], block: u8, data: Vec<u8> },
}

impl Apdu {
    pub fn of(endpoint: u8, pdu: Pdu) -> Self {
        Self::Addressed { endpoint, content: Content::Pdu(pdu) }
    }

    /// `None` if a part is too long for the syntax.
    pub fn encode(&self) -> Option<Vec<u8>> {
        let mut writer = Writer::default();
        match self {
            Self::Addressed { endpoint, content } => {
                let tag = content.envelope() as u8;
                writer.structure(tag, |it| content.write(it.simple(tag, &[*endpoint])))
            }
            Self::Tunnel { addresses, block, data } => {
                let tag = Envelope::Tunnel as u8;
                writer.structure(tag, |it| {
                    it.untagged(&[PROTOCOL_TCP_IP << 4 | tag]).untagged(addresses);
                    it.untagged(&[*block]).untagged(&[data.len() as u8]).simple(0, data)
                })
            }
        }
        .finish()
    }

    pub fn decode(octets: &[u8]) -> Parsed<Self> {
        Reader::whole(octets, |reader| {
            let tag = reader.tag()?;
            let envelope = *Envelope::ALL.get(usize::from(tag)).ok_or(Malformed::UnknownTag)?;
            reader.structure(tag, |it| match envelope {
                Envelope::Tunnel => read_tunnel(it),
                _ => Ok(Self::Addressed {
                    endpoint: it.octet(tag)?,
                    content: Content::read(envelope, it)?,
                }),
            })
        })
    }
}

fn read_tunnel(it: &mut Reader<'_>) -> Parsed<Apdu> {
    let (protocol, addresses, block, len) = (it.u8()?, it.untagged()?, it.u8()?, it.u8()?);
    let data = it.simple(0)?.to_vec();
    if protocol != PROTOCOL_TCP_IP << 4 | Envelope::Tunnel as u8 || data.len() != usize::from(len) {
        return Err(Malformed::BadValue);
    }
    Ok(Apdu::Tunnel { addresses, block, data })
}

impl Content {
    fn envelope(&self) -> Envelope {
        match self {
            Self::Pdu(Pdu::Initiate(..)) => Envelope::Establish,
            Self::Pdu(Pdu::Accept(_)) => Envelope::Established,
            Self::Pdu(Pdu::Refuse(..)) => Envelope::NotEstablished,
            Self::Pdu(Pdu::Request(..)) => Envelope::Request,
            // Transition S57 sends a reject as the response.
            Self::Pdu(Pdu::Response(..) | Pdu::Reject(..)) => Envelope::Response,
            Self::Pdu(Pdu::Abort(_)) => Envelope::Abort,
            Self::Pdu(Pdu::Report(_)) | Self::UnconfirmedReject(_) | Self::ProcessData(_) => {
                Envelope::Unconfirmed
            }
            Self::Acknowledged(_) => Envelope::Acknowledged,
        }
    }

    fn write<'w>(&self, it: &'w mut Writer) -> &'w mut Writer {
        let pdu = match self {
            Self::ProcessData(bits) => return it.untagged(&[0]).simple(PROCESS_DATA, bits),
            Self::Pdu(pdu) | Self::UnconfirmedReject(pdu) | Self::Acknowledged(pdu) => pdu,
        };
        let invoke = match pdu {
            Pdu::Request(invoke, _) | Pdu::Response(invoke, _) | Pdu::Reject(invoke, ..) => *invoke,
            _ => 0,
        };
        match pdu {
            Pdu::Abort(Abort { detector, reason, detail }) => {
                return it.untagged(&[detector.0]).untagged(&[reason.0]).simple(0, detail);
            }
            Pdu::Initiate(_, limits) => {
                let Limits { as_client, as_server, .. } = limits.unwrap_or_default();
                it.untagged(&[MASTER_TO_MASTER]).untagged(&[as_client]).untagged(&[as_server]);
                // No acknowledged services either way, and no control interval.
                it.untagged(&[0]).untagged(&[0]).untagged(&[0; 4]);
            }
            _ => {}
        }
        bodies::write(it.untagged(&[invoke as u8]), pdu)
    }

    fn read(envelope: Envelope, it: &mut Reader<'_>) -> Parsed<Self> {
        let mut outstanding = [0; 2];
        match envelope {
            Envelope::Abort => {
                let (detector, reason) = (Detector(it.u8()?), Reason(it.u8()?));
                let detail = it.simple(0)?.into();
                return Ok(Self::Pdu(Pdu::Abort(Abort { detector, reason, detail })));
            }
            Envelope::Establish => {
                if it.u8()? != MASTER_TO_MASTER {
                    return Err(Malformed::BadValue);
                }
                outstanding = [it.u8()?, it.u8()?];
                let _unused = (it.u8()?, it.u8()?, it.untagged::<4>()?);
            }
            _ => {}
        }
        let invoke = it.u8()?.into();
        Ok(match envelope {
            Envelope::Establish => Self::Pdu(bodies::read_initiate(it, outstanding)?),
            Envelope::Established => Self::Pdu(bodies::read_accept(it)?),
            Envelope::NotEstablished => Self::Pdu(bodies::read_refuse(it)?),
            Envelope::Request => Self::Pdu(Pdu::Request(invoke, bodies::read_request(it)?)),
            Envelope::Response => Self::Pdu(bodies::read_answer(it, invoke)?),
            Envelope::Acknowledged => Self::Acknowledged(bodies::read_unconfirmed(it)?),
            _ if it.tag()? == PROCESS_DATA => Self::ProcessData(it.simple(PROCESS_DATA)?.into()),
            _ => match bodies::read_unconfirmed(it)? {
                reject @ Pdu::Reject(..) => Self::UnconfirmedReject(reject),
                report => Self::Pdu(report),
            },
        })
    }
}
