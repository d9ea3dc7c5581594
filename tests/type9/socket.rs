//! The port of the `h1` link, on real sockets.

use cyclegate::unstable::port::socket::{self, frame_of, message_of};
use cyclegate::unstable::port::{FrameCache, FramePool, OpenPort};

fn receive(end: &mut OpenPort, pool: &FramePool) -> Vec<Option<Vec<u8>>> {
    let (mut frames, mut batch) = (FrameCache::new(pool.clone()), Vec::with_capacity(32));
    assert_no_alloc::assert_no_alloc(|| end.port.receive(&mut frames, &mut batch));
    batch.iter().map(|frame| message_of(&frame[14..]).map(Vec::from)).collect()
}

fn send(end: &mut OpenPort, pool: &FramePool, message: &[u8]) -> bool {
    let frame = pool.copy_of(&frame_of(message)).unwrap();
    assert_no_alloc::assert_no_alloc(|| end.port.send(frame).is_ok())
}

#[test]
fn a_client_waits_for_its_socket_and_finds_it_again() {
    let (folder, pool) = (tempfile::tempdir().unwrap(), FramePool::new(64).unwrap());
    let path = folder.path().join("h1.sock");
    let client = &mut socket::open(&path, false).unwrap();
    for _ in 0..2 {
        assert!(!client.monitor.sample().link_up && !send(client, &pool, b"lost"));
        let mut server = socket::open(&path, true).unwrap();
        assert!(client.monitor.sample().link_up && server.monitor.sample().link_up);
        assert_eq!(receive(client, &pool), []);
        assert!(
            send(client, &pool, b"one")
                && send(client, &pool, &[7; 1600])
                && send(client, &pool, b"two")
        );
        assert_eq!(receive(&mut server, &pool), [Some(b"one".into()), None, Some(b"two".into())]);
        // A server that does not read blocks nobody.
        assert!(!(0..100_000).all(|_| send(client, &pool, b"more")));
        drop(server);
        assert!(receive(client, &pool).is_empty() && !path.exists());
    }
    assert_eq!(pool.available(), 64);
}

#[test]
fn a_server_replaces_only_a_dead_socket() {
    let folder = tempfile::tempdir().unwrap();
    let (file, path) = (folder.path().join("notes"), folder.path().join("h1.sock"));
    std::fs::write(&file, "keep").unwrap();
    drop(std::os::unix::net::UnixListener::bind(&path).unwrap());
    let _first = socket::open(&path, true).unwrap();
    for taken in [&file, &path] {
        let error = socket::open(taken, true).err().unwrap().to_string();
        assert!(error.starts_with("cannot serve the socket") && taken.exists(), "{error}");
    }
}
