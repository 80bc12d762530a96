//! The service's two decoders. A real client and a real server hold a conversation, and the fuzzer
//! rewrites a request or a reply: recorded frames would not do, as handles never come twice.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::{panic, thread};

use jeton::config::{Address, Config};
use jeton::mechanism::{Mechanism as Row, table};
use jeton::token::Tokens;

use crate::Target;
use crate::conversations::{CONVERSATIONS, Scene};
use crate::input::Input;
use crate::keys::Keys;
use crate::parameters::{exercise, functions};
use crate::relay::Relay;
use crate::support::*;
use crate::tampering::{Side, Tampering};

/// The server gets the changed frames.
pub type Server = Service<true>;
pub type Client = Service<false>;

/// The choices of a conversation. The bytes after them change its frames.
const CHOICE_BYTES: usize = 4;
const EDIT_BYTES: usize = 12;

/// Both sides catch their panics, and a server that lies can claim one.
static HAS_PANICKED: AtomicBool = AtomicBool::new(false);

pub struct Service<const FUZZES_SERVER: bool> {
    keys: Keys,
    relay: Relay,
    rows: Vec<&'static Row>,
}

impl<const FUZZES_SERVER: bool> Target for Service<FUZZES_SERVER> {
    fn new() -> Self {
        let [own, relayed] = ["server", "relay"].map(|name| sandbox().join(name));
        let tokens = Tokens::new(Config::load_for_service().unwrap()).unwrap();
        let mut server = jeton::service::Server::new(tokens).unwrap();
        server.listen(&Address::Unix(own.clone())).unwrap();
        thread::spawn(move || server.run());
        let relay = Relay::start(&relayed, own);
        // No other thread reads the environment before a client connects.
        unsafe { std::env::set_var("JETON_SERVER", address(&relayed)) };
        let keys = Keys::of_types(|key_type| key_type != CKK_SLH_DSA);
        let hook = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            HAS_PANICKED.store(true, SeqCst);
            hook(panic);
        }));
        let rows = table::all().iter().copied().filter(|row| !is_slow(row)).collect();
        Self { keys, relay, rows }
    }

    /// Each frame of each conversation, and each function of the first mechanism of each layout.
    fn seeds(&self) -> Vec<Vec<u8>> {
        let mut choices = Vec::from_iter((0..CONVERSATIONS.len()).map(|index| [0, index, 0]));
        let mut seen = Vec::new();
        for (index, row) in self.rows.iter().enumerate() {
            for (number, function) in functions(row).into_iter().enumerate() {
                let sort = (row.layout, row.message_layout, function);
                if !seen.contains(&sort) {
                    seen.push(sort);
                    choices.push([1, index, number]);
                }
            }
        }
        let mut seeds = Vec::new();
        for choice in choices {
            let seed = |frame: usize| {
                let start = [choice[0], choice[1], choice[2], frame].map(|it| it as u8);
                [&start[..], &[0; EDIT_BYTES]].concat()
            };
            let (_, frames) = self.converse(&seed(0));
            seeds.extend((0..frames).map(seed));
        }
        seeds
    }

    fn run(&mut self, input: &[u8]) -> bool {
        let (result, _) = self.converse(input);
        // Whatever either side now believes, the next input starts afresh.
        finalize().and_then(|()| initialize()).unwrap();
        self.keys.find_again();
        assert!(!HAS_PANICKED.load(SeqCst), "a thread has panicked");
        result.is_ok()
    }
}

impl<const FUZZES_SERVER: bool> Service<FUZZES_SERVER> {
    /// Also gives the number of frames that went to the fuzzed side.
    fn converse(&self, input: &[u8]) -> (Rv, usize) {
        let input = &mut Input(input);
        let [sort, which, function, frame] = input.array::<CHOICE_BYTES>();
        let side = if FUZZES_SERVER { Side::Requests } else { Side::Replies };
        let (slot, relay, which) = (self.keys.slot, &self.relay, usize::from(which));
        relay.begin(Tampering::new(side, frame.into(), input));
        let result = with_any_codes(|| {
            let session = slot.open_ro()?;
            let result = if sort & 1 == 0 {
                let [aes_key, hmac_key] = [CKK_AES, CKK_GENERIC_SECRET].map(|it| self.key(it));
                let scene = Scene { relay, slot, session, aes_key, hmac_key };
                CONVERSATIONS[which % CONVERSATIONS.len()](&scene)
            } else {
                let row = self.rows[which % self.rows.len()];
                exercise(session, row, self.keys.suiting(row)[0], &mut Input(&[function])).map(drop)
            };
            result.and(slot.close_all_sessions())
        });
        (result, relay.end())
    }

    fn key(&self, key_type: CK_KEY_TYPE) -> Handle {
        self.keys.all.iter().find(|key| key.key_type == key_type).unwrap().halves.private
    }
}

/// Already, or once a changed frame asks for more bits or rounds.
fn is_slow(row: &Row) -> bool {
    row.key_types == [CKK_SLH_DSA]
        || row.name.ends_with("PARAMETER_GEN")
        || row.key_types == [CKK_RSA] && row.flags & CKF_GENERATE_KEY_PAIR != 0
}

#[test]
fn the_client_gives_up_on_lengths_that_no_server_gives() {
    Setup::new().setting(crate::cases::LEGACY).on_files().isolated(|| {
        let mut client = Client::new();
        // Every reply's header claims 2 GiB.
        assert!(!client.run(&[0, 3, 0, 0, 0xff, 0xff, 2, 0, 0, 0x7f]));
        // A signature is said to need 2^63 bytes.
        assert!(!client.run(&[0, 6, 0, 2, 0, 0, 7, 2, 0, 63]));
        assert!(client.run(&[0, 6, 0, 2]));
        Ok(())
    });
}
