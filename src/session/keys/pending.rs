//! The key pair that a session is waiting for.

use std::collections::BTreeMap;
use std::sync::Arc;

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::generate::PairRequest;
use super::job::{Job, not_pending};
use crate::error::Result;
use crate::mechanism::PairMaterial;
use crate::session::caller::Caller;

/// The one function that can be pending.
const FUNCTION: &[u8] = b"C_GenerateKeyPair";

/// The jobs whose ID the application has taken. They outlive their sessions and `C_Finalize`.
pub(crate) struct KeptJobs(Mutex<BTreeMap<CK_ULONG, Arc<Job>>>);

impl KeptJobs {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }
}

#[derive(Default)]
pub(crate) struct PendingKeys {
    job: Option<Arc<Job>>,
    /// Rises to stop a slow generation that one of the application's threads runs in this session.
    cancellations: u32,
}

impl PendingKeys {
    pub(crate) fn check_idle(&self) -> Result<()> {
        let is_idle = self.job.as_ref().is_none_or(|job| job.is_over());
        ensure!(is_idle, CKR_OPERATION_ACTIVE, "a key pair is still pending");
        Ok(())
    }

    pub(crate) fn start(&mut self, caller: &Caller, request: PairRequest) -> Result<()> {
        self.job = Some(Job::start(caller, request)?);
        Ok(())
    }

    pub(crate) fn check_pending(&self, function: &[u8]) -> Result<()> {
        self.job(function).map(drop)
    }

    /// Fails with `CKR_PENDING` until the work is done.
    pub(crate) fn complete(
        &mut self,
        kept: &KeptJobs,
        function: &[u8],
    ) -> Result<(PairRequest, PairMaterial)> {
        let job = self.job(function)?;
        let Some(material) = job.take_result() else {
            refuse!(CKR_PENDING, "the key pair is still being generated");
        };
        self.job = None;
        kept.0.lock().remove(&job.id());
        Ok((job.request().try_clone()?, material?))
    }

    /// Returns the ID by which another session can join the job.
    pub(crate) fn keep(&self, kept: &KeptJobs, function: &[u8]) -> Result<CK_ULONG> {
        let job = self.job(function)?;
        kept.0.lock().insert(job.id(), job.clone());
        Ok(job.id())
    }

    pub(crate) fn join(
        &mut self,
        caller: &Caller,
        kept: &KeptJobs,
        function: &[u8],
        id: CK_ULONG,
    ) -> Result<()> {
        let job = kept.0.lock().get(&id).cloned();
        let Some(job) = job.filter(|job| function == FUNCTION && job.can_be_joined_by(caller))
        else {
            refuse!(CKR_SAVED_STATE_INVALID, "no call {id} is pending on this token in this state");
        };
        ensure!(
            self.job.as_ref().is_none_or(|own| own.id() == id || own.is_over()),
            CKR_OPERATION_ACTIVE,
            "another key pair is pending in this session"
        );
        self.job = Some(job);
        Ok(())
    }

    pub(crate) fn cancellations(&self) -> u32 {
        self.cancellations
    }

    pub(crate) fn cancel(&mut self, kept: &KeptJobs) {
        self.cancellations = self.cancellations.wrapping_add(1);
        if let Some(job) = self.job.take() {
            kept.0.lock().remove(&job.id());
            job.stop();
        }
    }

    fn job(&self, function: &[u8]) -> Result<Arc<Job>> {
        self.job
            .clone()
            .filter(|job| function == FUNCTION && !job.is_over())
            .ok_or_else(not_pending)
    }
}
