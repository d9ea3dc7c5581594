use proptest::prelude::*;

use super::*;
use crate::dictionary::{AbortCode, ObjectAddress};
use crate::powerlink::wire::sdo::Sdo;

const OBJECT: ObjectAddress = ObjectAddress::new(0x2000, 1);

#[derive(Default)]
struct Journal(Vec<u8>);

impl Objects for Journal {
    fn read(&self, _: ObjectAddress) -> Result<Vec<u8>, AbortCode> {
        Err(AbortCode::NO_OBJECT)
    }

    fn write(&mut self, _: ObjectAddress, octets: &[u8]) -> Result<(), AbortCode> {
        self.0.extend(octets);
        Ok(())
    }
}

fn receive(client: &mut Client, frame: &[u8]) -> Progress {
    client.on_frame(&Sdo::parse(frame).unwrap()).unwrap()
}

#[test]
fn a_bare_acknowledgement_of_a_lost_response_is_not_taken_for_it() {
    let mut client = Client::default();
    assert_eq!(client.retry(), [0, 1, 0, 0]);
    assert_eq!(receive(&mut client, &[1, 1, 0, 0]), Progress::Send(vec![1, 2, 0, 0]));
    assert_eq!(receive(&mut client, &[2, 2, 0, 0]), Progress::Opened);
    let read = client.request(Request::Read(OBJECT));
    assert_eq!(read, [2, 6, 0, 0, 0, 1, 0, 2, 4, 0, 0, 0, 0x00, 0x20, 1, 0]);

    let padded_acknowledgement = [&[6, 6][..], &[0; 40]].concat();
    assert_eq!(receive(&mut client, &padded_acknowledgement), Progress::Send(vec![3, 6, 0, 0]));
    let response = [6, 6, 0, 0, 0, 1, 0x80, 2, 1, 0, 0, 0, 9];
    assert_eq!(receive(&mut client, &response), Progress::Answered(Ok(Some(9_u8.into()))));
}

proptest! {
    /// More writes than there are sequence numbers.
    #[test]
    fn each_write_happens_once_whichever_frames_are_lost(
        losses in prop::collection::vec(any::<bool>(), 0..400),
    ) {
        let mut losses = losses.into_iter();
        let mut pass = |frame: Vec<u8>| (losses.next() != Some(true)).then_some(frame);
        let (mut client, mut server) = (Client::default(), Server::default());
        let mut journal = Journal::default();
        let mut values = 0..100_u8;
        let mut frame = client.retry();
        for _ in 0..1000 {
            let reply = pass(frame).and_then(|frame| {
                server.on_frame(&Sdo::parse(&frame).unwrap(), &mut journal).unwrap()
            });
            frame = match reply.and_then(&mut pass).map(|reply| receive(&mut client, &reply)) {
                Some(Progress::Send(frame)) => frame,
                Some(Progress::Opened | Progress::Answered(Ok(None))) => match values.next() {
                    Some(value) => client.request(Request::Write(OBJECT, value.into())),
                    None => break,
                },
                _ => client.retry(),
            };
        }
        prop_assert_eq!(journal.0, (0..100).collect::<Vec<u8>>());
    }
}
