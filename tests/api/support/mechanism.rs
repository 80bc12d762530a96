//! Mechanisms that own their parameters and whatever those point to.

use std::ffi::c_void;
use std::sync::Arc;

use super::*;

/// Keeps aligned, writable copies at fixed addresses, for C structures to point to.
#[derive(Default)]
pub struct Memory(Vec<Vec<u64>>);

impl Memory {
    /// A pointer to a copy of the items; NULL if there are none.
    pub fn slice<T: Copy>(&mut self, items: &[T]) -> *mut T {
        if items.is_empty() {
            return null_mut();
        }
        let mut block = vec![0; size_of_val(items).div_ceil(size_of::<u64>())];
        let pointer = block.as_mut_ptr().cast::<T>();
        unsafe { pointer.copy_from_nonoverlapping(items.as_ptr(), items.len()) };
        self.0.push(block);
        pointer
    }

    pub fn value<T: Copy>(&mut self, value: T) -> *mut T {
        self.slice(&[value])
    }
}

/// A mechanism's or a message's parameter. The default is none. Clones share their memory.
#[derive(Clone, Default)]
pub struct Params {
    pub pointer: *mut c_void,
    pub size: CK_ULONG,
    _memory: Arc<Memory>,
}

unsafe impl Send for Params {}
unsafe impl Sync for Params {}

impl Params {
    /// `Params::of(|memory| CK_..._PARAMS { pIv: memory.slice(iv), ulIvLen: len(iv), .. })`
    pub fn of<T: Copy>(build: impl FnOnce(&mut Memory) -> T) -> Self {
        let mut memory = Memory::default();
        let value = build(&mut memory);
        let pointer = memory.value(value).cast();
        Self::within(memory, pointer, size_of::<T>() as CK_ULONG)
    }

    /// A block of any size, in memory that is already laid out.
    pub fn within(memory: Memory, pointer: *mut c_void, size: CK_ULONG) -> Self {
        Self { pointer, size, _memory: memory.into() }
    }

    pub fn bytes(bytes: &[u8]) -> Self {
        let mut memory = Memory::default();
        Self { pointer: memory.slice(bytes).cast(), size: len(bytes), _memory: memory.into() }
    }

    /// The structure as the module left it.
    pub fn read<T: Copy>(&self) -> T {
        assert_eq!(self.size as usize, size_of::<T>());
        unsafe { self.pointer.cast::<T>().read() }
    }

    /// What the module left in a buffer that the structure points to, such as an IV or a tag.
    pub fn read_buffer(&self, pointer: *const u8, size: usize) -> Vec<u8> {
        let block = self._memory.0.iter().find(|block| block.as_ptr().cast() == pointer);
        let block = block.expect("a buffer of these parameters");
        assert!(size <= size_of_val(block.as_slice()));
        unsafe { std::slice::from_raw_parts(block.as_ptr().cast(), size) }.to_vec()
    }
}

/// Wherever a mechanism is taken, a bare `CKM_` constant or a reference does as well.
#[derive(Clone)]
pub struct Mechanism {
    pub type_: CK_MECHANISM_TYPE,
    pub params: Params,
}

impl Mechanism {
    /// With a parameter structure: see [`Params::of`].
    pub fn of<T: Copy>(type_: CK_MECHANISM_TYPE, build: impl FnOnce(&mut Memory) -> T) -> Self {
        Self { type_, params: Params::of(build) }
    }

    /// With plain bytes, such as an IV.
    pub fn bytes(type_: CK_MECHANISM_TYPE, bytes: &[u8]) -> Self {
        Self { type_, params: Params::bytes(bytes) }
    }

    pub fn gcm(iv: &[u8], aad: &[u8], tag_bits: CK_ULONG) -> Self {
        Self::of(CKM_AES_GCM, |memory| CK_GCM_PARAMS {
            pIv: memory.slice(iv),
            ulIvLen: len(iv),
            ulIvBits: len(iv) * 8,
            pAAD: memory.slice(aad),
            ulAADLen: len(aad),
            ulTagBits: tag_bits,
        })
    }

    pub fn pss(
        type_: CK_MECHANISM_TYPE,
        hash: CK_MECHANISM_TYPE,
        mgf: CK_RSA_PKCS_MGF_TYPE,
        salt_len: CK_ULONG,
    ) -> Self {
        Self::of(type_, |_| CK_RSA_PKCS_PSS_PARAMS { hashAlg: hash, mgf, sLen: salt_len })
    }

    pub fn oaep(hash: CK_MECHANISM_TYPE, mgf: CK_RSA_PKCS_MGF_TYPE, label: &[u8]) -> Self {
        Self::of(CKM_RSA_PKCS_OAEP, |memory| CK_RSA_PKCS_OAEP_PARAMS {
            hashAlg: hash,
            mgf,
            source: CKZ_DATA_SPECIFIED,
            pSourceData: memory.slice(label).cast(),
            ulSourceDataLen: len(label),
        })
    }

    pub fn ecdh(kdf: CK_EC_KDF_TYPE, shared_data: &[u8], peer: &[u8]) -> Self {
        Self::of(CKM_ECDH1_DERIVE, |memory| CK_ECDH1_DERIVE_PARAMS {
            kdf,
            ulSharedDataLen: len(shared_data),
            pSharedData: memory.slice(shared_data),
            ulPublicDataLen: len(peer),
            pPublicData: memory.slice(peer),
        })
    }

    /// The mechanism in C's layout, valid while `self` lives.
    pub fn raw(&self) -> CK_MECHANISM {
        let Params { pointer, size, .. } = self.params;
        CK_MECHANISM { mechanism: self.type_, pParameter: pointer, ulParameterLen: size }
    }
}

impl From<CK_MECHANISM_TYPE> for Mechanism {
    fn from(type_: CK_MECHANISM_TYPE) -> Self {
        Self { type_, params: Params::default() }
    }
}

impl From<&Mechanism> for Mechanism {
    fn from(mechanism: &Mechanism) -> Self {
        mechanism.clone()
    }
}
