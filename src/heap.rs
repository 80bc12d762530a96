//! Allocations that can fail without ending the host, as an ordinary one would. Whatever a caller
//! or a file can make larger than a mebibyte goes through here.

/// The size that was refused, in bytes.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("there is not enough memory for {0} bytes")]
pub(crate) struct Exhausted(usize);

#[inline]
pub(crate) fn with_capacity<T>(count: usize) -> Result<Vec<T>, Exhausted> {
    let mut items = Vec::new();
    match items.try_reserve_exact(count) {
        Ok(()) => Ok(items),
        Err(_) => Err(Exhausted(count.saturating_mul(size_of::<T>()))),
    }
}

#[inline]
pub(crate) fn copy<T: Copy>(items: &[T]) -> Result<Vec<T>, Exhausted> {
    concat([items])
}

#[inline]
pub(crate) fn concat<T: Copy, const N: usize>(parts: [&[T]; N]) -> Result<Vec<T>, Exhausted> {
    let mut items = with_capacity(parts.iter().map(|part| part.len()).sum())?;
    parts.iter().for_each(|part| items.extend_from_slice(part));
    Ok(items)
}

#[inline]
pub(crate) fn zeros(len: usize) -> Result<Vec<u8>, Exhausted> {
    let mut bytes = with_capacity(len)?;
    bytes.resize(len, 0);
    Ok(bytes)
}
