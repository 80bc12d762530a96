//! Rules that hold for every function, checked by spoiling one valid call of each in every way.

mod calls;
mod rules;
mod wrappers;

use crate::support::*;

/// Room for any output of the calls, in words.
const ROOM: usize = 1024;
/// More than any function takes. The C calling conventions ignore those left over.
const MOST_ARGUMENTS: usize = 10;

struct Call {
    name: &'static str,
    function: *const (),
    args: Vec<Arg>,
    /// The calls that must come first in the session.
    after: &'static [&'static str],
    gives: CK_RV,
}

/// One argument, or a pointer and its length.
enum Arg {
    SessionId,
    OfficerSession,
    /// A token without sessions or keys.
    SlotId,
    Number(CK_ULONG),
    Object(Handle),
    /// A new data object.
    Scratch,
    Mech(Mechanism),
    Message(Params),
    Input(Vec<u8>),
    /// Input whose length is not passed.
    Text(&'static [u8]),
    Attributes(Template),
    /// A buffer and a pointer to its length.
    Output,
    /// A pointer to one value that the function stores.
    Answer,
}

struct Bench {
    calls: Vec<Call>,
    slot: Slot,
    spare: Slot,
}

/// A call that is laid out and about to be made.
struct Trial<'a> {
    bench: &'a Bench,
    call: &'a Call,
    session: Session,
    words: Vec<usize>,
    /// Where in `words` each argument starts.
    starts: Vec<usize>,
    memory: Memory,
}

/// Runs `check` on every call, and reports all that it finds wrong.
fn for_every_call(check: impl Fn(&Bench, &Call, &mut Findings)) {
    for_every_call_in(Setup::new(), check);
}

fn for_every_call_in(setup: Setup, check: impl Fn(&Bench, &Call, &mut Findings)) {
    setup.with_token(|token| {
        let spare = Slot::provision("spare");
        let bench = Bench { calls: calls::all(token)?, slot: token.slot, spare };
        slots()?;
        while wait_for_slot_event(CKF_DONT_BLOCK).is_ok() {}
        let mut findings = Findings::default();
        for call in &bench.calls {
            findings.function = call.name;
            check(&bench, call, &mut findings);
        }
        assert!(findings.checks > 0);
        assert!(findings.faults.is_empty(), "\n{}", findings.faults.join("\n"));
        Ok(())
    });
}

#[derive(Default)]
struct Findings {
    function: &'static str,
    checks: usize,
    faults: Vec<String>,
}

impl Findings {
    fn expect(&mut self, case: &str, code: CK_RV, allowed: &[CK_RV]) {
        let (got, wanted) = (rv_name(code), rv_name(allowed[0]));
        self.check(allowed.contains(&code), &format!("{case}: {got}, not {wanted}"));
    }

    fn check(&mut self, holds: bool, fault: &str) {
        self.checks += 1;
        if !holds {
            self.faults.push(format!("{}, {fault}", self.function));
        }
    }
}

impl Bench {
    /// Lays out the call in a new session that is ready for it.
    fn ready<'a>(&'a self, call: &'a Call) -> Trial<'a> {
        let trial = self.unready(call);
        for name in call.after {
            assert_eq!(rv_name(trial.other(name).run()), "CKR_OK", "{name}");
        }
        trial
    }

    /// Lays out the call in a new session.
    fn unready<'a>(&'a self, call: &'a Call) -> Trial<'a> {
        self.slot.close_all_sessions().unwrap();
        self.spare.close_all_sessions().unwrap();
        self.lay_out(call, self.slot.open_rw().unwrap())
    }

    fn lay_out<'a>(&'a self, call: &'a Call, session: Session) -> Trial<'a> {
        let (mut words, mut starts, mut memory) = (vec![], vec![], Memory::default());
        for arg in &call.args {
            starts.push(words.len());
            words.extend(match arg {
                Arg::SessionId => vec![session.0 as usize],
                Arg::OfficerSession => {
                    session.login(CKU_SO, SO_PIN).unwrap();
                    vec![session.0 as usize]
                }
                Arg::SlotId => vec![self.spare.0 as usize],
                Arg::Number(number) | Arg::Object(number) => vec![*number as usize],
                Arg::Scratch => vec![session.create(&data_object("scratch")).unwrap() as usize],
                Arg::Mech(mechanism) => vec![memory.value(mechanism.raw()) as usize],
                Arg::Message(params) => vec![params.pointer as usize, params.size as usize],
                Arg::Input(bytes) => vec![memory.slice(bytes) as usize, bytes.len()],
                Arg::Text(text) => vec![memory.slice(text) as usize],
                Arg::Attributes(list) => vec![list.lay_out(&mut memory) as usize, list.0.len()],
                Arg::Output => {
                    vec![memory.slice(&[0_u64; ROOM]) as usize, memory.value(ROOM) as usize]
                }
                Arg::Answer => vec![memory.slice(&[0_u64; ROOM]) as usize],
            });
        }
        words.resize(MOST_ARGUMENTS, 0);
        Trial { bench: self, call, session, words, starts, memory }
    }
}

impl<'a> Trial<'a> {
    /// Another function's call, in the same session.
    fn other(&self, name: &str) -> Trial<'a> {
        let call = self.bench.calls.iter().find(|call| call.name == name).unwrap();
        self.bench.lay_out(call, self.session)
    }

    /// The words of the call's argument with this index.
    fn arg(&mut self, index: usize) -> &mut [usize] {
        &mut self.words[self.starts[index]..]
    }

    fn run(&self) -> CK_RV {
        type W = usize;
        type Function = unsafe extern "C" fn(W, W, W, W, W, W, W, W, W, W) -> CK_RV;
        let w = &self.words;
        unsafe {
            let function = std::mem::transmute::<*const (), Function>(self.call.function);
            function(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9])
        }
    }

    /// Runs with one word of an argument replaced.
    fn run_with(
        &mut self,
        index: usize,
        word: usize,
        change: impl FnOnce(usize) -> usize,
    ) -> CK_RV {
        let valid = self.arg(index)[word];
        self.arg(index)[word] = change(valid);
        let code = self.run();
        self.arg(index)[word] = valid;
        code
    }

    /// Runs with this much room in the output argument, or as a length query. Gives the length.
    fn run_with_room(&mut self, index: usize, room: Option<usize>) -> (CK_RV, usize) {
        let length = self.memory.value(room.unwrap_or(usize::MAX));
        self.arg(index)[1] = length as usize;
        let code = self.run_with(index, 0, |buffer| room.map_or(0, |_| buffer));
        (code, unsafe { *length })
    }

    /// The first words in the output argument's buffer.
    fn written(&mut self, index: usize) -> Vec<u64> {
        unsafe { std::slice::from_raw_parts(self.arg(index)[0] as *const u64, ROOM) }.to_vec()
    }
}

impl Call {
    fn find(&self, kind: impl Fn(&Arg) -> bool) -> impl Iterator<Item = usize> {
        (0..self.args.len()).filter(move |&index| kind(&self.args[index]))
    }

    fn starts_operation(&self) -> bool {
        self.name.ends_with("Init")
    }
}
