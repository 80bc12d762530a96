//! A stretch of network in front of a test's server, which loses what it is told to.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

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
    network: Arc<Mutex<Network>>,
}

struct Network {
    loses: Loses,
    target: u16,
    delay: Duration,
    connections: usize,
    /// So many of the first connections carry nothing any more.
    forgotten: usize,
}

impl Relay {
    pub fn to(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (loses, target, delay) = (Loses::Nothing, server.port, Duration::ZERO);
        let network = Network { loses, target, delay, connections: 0, forgotten: 0 };
        let network = Arc::new(Mutex::new(network));
        let relay = Self { port: listener.local_addr().unwrap().port(), network: network.clone() };
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut state = network.lock().unwrap();
                let Ok(server) = TcpStream::connect(("127.0.0.1", state.target)) else { continue };
                state.connections += 1;
                let (ends, number) = (Arc::new([client, server]), state.connections);
                for is_answer in [false, true] {
                    let (ends, network) = (ends.clone(), network.clone());
                    thread::spawn(move || forward(&ends, number, is_answer, &network));
                }
            }
        });
        relay
    }

    pub fn url(&self) -> String {
        format!("postgresql://jeton@127.0.0.1:{}/postgres?sslmode=disable", self.port)
    }

    pub fn lose(&self, what: Loses) {
        self.network.lock().unwrap().loses = what;
    }

    /// As a NAT does with idle ones, and without a word to either end.
    pub fn forget_connections(&self) {
        let mut network = self.network.lock().unwrap();
        network.forgotten = network.connections;
    }

    /// As a load balancer does: the connections that exist stay where they are.
    pub fn lead_to(&self, server: &Server) {
        self.network.lock().unwrap().target = server.port;
    }

    pub fn delay_answers(&self, delay: Duration) {
        self.network.lock().unwrap().delay = delay;
    }
}

fn forward(ends: &[TcpStream; 2], number: usize, is_answer: bool, network: &Mutex<Network>) {
    let [client, server] = ends;
    let (mut from, mut to) = if is_answer { (server, client) } else { (client, server) };
    to.set_nodelay(true).unwrap();
    let mut buffer = vec![0; 1 << 16];
    while let Ok(len @ 1..) = from.read(&mut buffer) {
        let has_commit = buffer[..len].windows(7).any(|text| text == b"COMMIT\0");
        let mut network = network.lock().unwrap();
        network.loses = match (network.loses, has_commit, is_answer) {
            _ if number <= network.forgotten => continue,
            (Loses::Everything, ..) => continue,
            (Loses::NextCommit, true, false) => Loses::Nothing,
            (Loses::NextCommitsAnswer, true, true) => Loses::Nothing,
            (Loses::NextCommitsAnswerThenEverything, true, true) => Loses::Everything,
            _ => {
                let delay = if is_answer { network.delay } else { Duration::ZERO };
                drop(network);
                thread::sleep(delay);
                let _ = to.write_all(&buffer[..len]);
                continue;
            }
        };
        return client.shutdown(Shutdown::Both).unwrap();
    }
    if number > network.lock().unwrap().forgotten {
        let _ = to.shutdown(Shutdown::Write);
    }
}
