//! A key pair that a thread of the module's own generates. That thread only computes: the
//! application's own calls make the objects, and the thread never sees the application's memory.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::generate::PairRequest;
use crate::error::{Error, Result};
use crate::mechanism::PairMaterial;
use crate::os::{self, Wipe, gate};
use crate::session::caller::Caller;

/// Dropping it stops the work.
pub(super) struct Job {
    id: CK_ULONG,
    token: [u8; 16],
    session_state: CK_STATE,
    request: PairRequest,
    is_cancelled: Arc<AtomicBool>,
    /// `None` once the result has been taken, or the job cancelled.
    worker: Mutex<Option<JoinHandle<Result<PairMaterial>>>>,
    /// A child of `fork` has no worker.
    generation: u64,
}

impl Job {
    pub(super) fn start(caller: &Caller, request: PairRequest) -> Result<Arc<Self>> {
        static STARTED: AtomicU64 = AtomicU64::new(0);
        let is_cancelled = Arc::new(AtomicBool::new(false));
        let work = {
            let (request, is_cancelled) = (request.try_clone()?, is_cancelled.clone());
            move || work(&request, &|| is_cancelled.load(Ordering::Acquire))
        };
        let worker = thread::Builder::new().name("jeton".into()).spawn(work);
        let worker = worker.map_err(|error| refusal!(CKR_HOST_MEMORY, "no worker: {error}"))?;
        Ok(Arc::new(Self {
            id: STARTED.fetch_add(1, Ordering::Relaxed) as CK_ULONG + 1,
            token: caller.token().identity().id,
            session_state: caller.state(),
            request,
            is_cancelled,
            worker: Mutex::new(Some(worker)),
            generation: os::fork::generation(),
        }))
    }

    pub(super) fn id(&self) -> CK_ULONG {
        self.id
    }

    pub(super) fn request(&self) -> &PairRequest {
        &self.request
    }

    /// Whether it still runs, in this process, and was started on the same token in the same state.
    pub(super) fn can_be_joined_by(&self, caller: &Caller) -> bool {
        !self.is_over()
            && self.generation == os::fork::generation()
            && self.token == caller.token().identity().id
            && self.session_state == caller.state()
    }

    /// Whether it has been completed or cancelled, perhaps through another session.
    pub(super) fn is_over(&self) -> bool {
        self.worker.lock().is_none()
    }

    /// `None` while the work goes on.
    pub(super) fn take_result(&self) -> Option<Result<PairMaterial>> {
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

    pub(super) fn stop(&self) {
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

fn work(request: &PairRequest, is_cancelled: &dyn Fn() -> bool) -> Result<PairMaterial> {
    let _visit = gate::enter_regardless();
    let mut progress = || gate::outside(|| !is_cancelled());
    let generate = || Wipe::Full.after(|| request.generate(&mut progress));
    catch_unwind(AssertUnwindSafe(generate)).unwrap_or_else(|_| Err(crashed()))
}

pub(super) fn not_pending() -> Error {
    refusal!(CKR_OPERATION_NOT_INITIALIZED, "no such call is pending")
}

fn crashed() -> Error {
    refusal!(CKR_GENERAL_ERROR, "the worker failed")
}
