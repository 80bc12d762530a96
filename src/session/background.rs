//! Asynchronous calls. A worker only computes: the application's own calls make the objects, and
//! the worker never sees its memory.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::generate::Order;
use super::{Module, Pair, Session};
use crate::error::{Error, Result};
use crate::mechanism::PairMaterial;
use crate::os::{self, gate};

/// The one function that can be pending.
const FUNCTION: &[u8] = b"C_GenerateKeyPair";

/// The jobs whose ID has been taken. They outlive their sessions and `C_Finalize`.
pub struct Jobs(Mutex<BTreeMap<CK_ULONG, Arc<Job>>>);

impl Jobs {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }
}

/// Dropping it stops the work.
pub struct Job {
    id: CK_ULONG,
    token: [u8; 16],
    session_state: CK_STATE,
    order: Order,
    is_cancelled: Arc<AtomicBool>,
    /// `None` once the result has been taken, or the job cancelled.
    worker: Mutex<Option<JoinHandle<Result<PairMaterial>>>>,
    /// A child of `fork` has no worker.
    generation: u64,
}

impl Job {
    pub(super) fn start(session: &Session, order: Order) -> Result<Arc<Self>> {
        static STARTED: AtomicU64 = AtomicU64::new(0);
        let is_cancelled = Arc::new(AtomicBool::new(false));
        let work = {
            let (order, is_cancelled) = (order.try_clone()?, is_cancelled.clone());
            move || work(&order, &|| is_cancelled.load(Ordering::Acquire))
        };
        let worker = thread::Builder::new().name("jeton".into()).spawn(work);
        let worker = worker.map_err(|error| refusal!(CKR_HOST_MEMORY, "no worker: {error}"))?;
        Ok(Arc::new(Self {
            id: STARTED.fetch_add(1, Ordering::Relaxed) as CK_ULONG + 1,
            token: session.slot.token.identity().id,
            session_state: session.state(),
            order,
            is_cancelled,
            worker: Mutex::new(Some(worker)),
            generation: os::fork::generation(),
        }))
    }

    /// Whether it has been completed or cancelled, perhaps through another session.
    pub(super) fn is_over(&self) -> bool {
        self.worker.lock().is_none()
    }

    /// `None` while the work goes on.
    fn take_result(&self) -> Option<Result<PairMaterial>> {
        if self.generation != os::fork::generation() {
            return Some(Err(refusal!(
                CKR_FUNCTION_FAILED,
                "the work stayed in the parent process"
            )));
        }
        let mut worker = self.worker.lock();
        if worker.is_none() {
            return Some(Err(not_pending()));
        }
        let finished = worker.take_if(|worker| worker.is_finished())?;
        Some(finished.join().unwrap_or_else(|_| Err(crashed())))
    }

    fn stop(&self) {
        self.is_cancelled.store(true, Ordering::Release);
        let worker = self.worker.lock().take();
        if self.generation != os::fork::generation() {
            std::mem::forget(worker);
        } else if let Some(worker) = worker {
            drop(gate::waiting(|| worker.join()));
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.stop();
    }
}

fn work(order: &Order, is_cancelled: &dyn Fn() -> bool) -> Result<PairMaterial> {
    let _visit = gate::enter_regardless();
    let mut progress = || gate::outside(|| !is_cancelled());
    let material = catch_unwind(AssertUnwindSafe(|| order.generate(&mut progress)));
    os::scrub_stack();
    material.unwrap_or_else(|_| Err(crashed()))
}

impl Module {
    /// Fails with `CKR_PENDING` until the work is done.
    pub fn complete(
        &self,
        handle: CK_SESSION_HANDLE,
        function: &[u8],
    ) -> Result<Pair<CK_OBJECT_HANDLE>> {
        let mut session = self.session(handle)?;
        let job = session.pending(function)?;
        let Some(material) = job.take_result() else {
            refuse!(CKR_PENDING, "the key pair is still being generated");
        };
        session.job = None;
        self.jobs.0.lock().remove(&job.id);
        session.add_pair(job.order.try_clone()?, material?)
    }

    pub fn keep_job(&self, handle: CK_SESSION_HANDLE, function: &[u8]) -> Result<CK_ULONG> {
        let session = self.session(handle)?;
        let job = session.pending(function)?;
        let id = job.id;
        self.jobs.0.lock().insert(id, job);
        Ok(id)
    }

    pub fn join_job(&self, handle: CK_SESSION_HANDLE, function: &[u8], id: CK_ULONG) -> Result<()> {
        let mut session = self.session(handle)?;
        let job = self.jobs.0.lock().get(&id).cloned().filter(|job| {
            function == FUNCTION
                && !job.is_over()
                && job.generation == os::fork::generation()
                && job.token == session.slot.token.identity().id
                && job.session_state == session.state()
        });
        let Some(job) = job else {
            refuse!(CKR_SAVED_STATE_INVALID, "no call {id} is pending on this token in this state");
        };
        ensure!(
            session.job.as_ref().is_none_or(|own| own.id == id || own.is_over()),
            CKR_OPERATION_ACTIVE,
            "another key pair is pending in this session"
        );
        session.job = Some(job);
        Ok(())
    }

    /// Ends the operations that have any of the flags, pending ones included.
    pub fn cancel(&self, handle: CK_SESSION_HANDLE, flags: CK_FLAGS) -> Result<()> {
        let mut session = self.session_even_offline(handle)?;
        session.cancel(flags);
        if flags & CKF_GENERATE_KEY_PAIR != 0 {
            session.cancellations = session.cancellations.wrapping_add(1);
            if let Some(job) = session.job.take() {
                self.jobs.0.lock().remove(&job.id);
                job.stop();
            }
        }
        Ok(())
    }
}

impl Session {
    pub fn check_pending(&self, function: &[u8]) -> Result<()> {
        self.pending(function).map(drop)
    }

    fn pending(&self, function: &[u8]) -> Result<Arc<Job>> {
        self.job
            .clone()
            .filter(|job| function == FUNCTION && !job.is_over())
            .ok_or_else(not_pending)
    }
}

fn not_pending() -> Error {
    refusal!(CKR_OPERATION_NOT_INITIALIZED, "no such call is pending")
}

fn crashed() -> Error {
    refusal!(CKR_GENERAL_ERROR, "the worker failed")
}
