//! A stretch of network in front of a test's server, which loses what it is told to.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::server::Server;

#[derive(Clone, Copy, PartialEq)]
pub enum Loses {
    Nothing,
    Everything,
    /// The client's connection breaks, and the server goes on waiting.
    NextCommit,
    NextCommitsAnswer,
    NextCommitsAnswerThenEverything,
}

pub struct Relay {
    pub port: u16,
    loses: Arc<Mutex<Loses>>,
}

impl Relay {
    pub fn to(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let loses = Arc::new(Mutex::new(Loses::Nothing));
        let relay = Self { port: listener.local_addr().unwrap().port(), loses: loses.clone() };
        let target = ("127.0.0.1", server.port);
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(target) else { continue };
                let (client, server) = (Arc::new(client), Arc::new(server));
                for is_answer in [false, true] {
                    let (client, server, loses) = (client.clone(), server.clone(), loses.clone());
                    thread::spawn(move || forward(&client, &server, is_answer, &loses));
                }
            }
        });
        relay
    }

    pub fn url(&self) -> String {
        format!("postgresql://jeton@127.0.0.1:{}/postgres?sslmode=disable", self.port)
    }

    /// A commit is recognised by its text, which only a session's first one carries.
    pub fn lose(&self, what: Loses) {
        *self.loses.lock().unwrap() = what;
    }
}

fn forward(client: &TcpStream, server: &TcpStream, is_answer: bool, loses: &Mutex<Loses>) {
    let (mut from, mut to) = if is_answer { (server, client) } else { (client, server) };
    to.set_nodelay(true).unwrap();
    let mut buffer = vec![0; 1 << 16];
    while let Ok(len @ 1..) = from.read(&mut buffer) {
        let has_commit = buffer[..len].windows(7).any(|text| text == b"COMMIT\0");
        let mut loses = loses.lock().unwrap();
        *loses = match (*loses, has_commit, is_answer) {
            (Loses::Everything, ..) => continue,
            (Loses::NextCommit, true, false) => Loses::Nothing,
            (Loses::NextCommitsAnswer, true, true) => Loses::Nothing,
            (Loses::NextCommitsAnswerThenEverything, true, true) => Loses::Everything,
            _ => {
                drop(loses);
                let _ = to.write_all(&buffer[..len]);
                continue;
            }
        };
        return client.shutdown(Shutdown::Both).unwrap();
    }
    let _ = to.shutdown(Shutdown::Write);
}
