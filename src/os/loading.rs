//! Code that runs when a program or library is loaded.

/// It is a macro so that `libjeton.so` itself gets no constructor.
#[macro_export]
#[doc(hidden)]
macro_rules! run_when_loaded {
    ($function:path) => {
        #[used]
        #[unsafe(link_section = ".init_array")]
        static WHEN_LOADED: extern "C" fn() = $function;
    };
}
