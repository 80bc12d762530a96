//! Wrappers in front of an engine.

/// Defines the trait `Engine` from its methods, and with the same methods the trait `Front`.
/// `with_engine_methods!(m)` then gives their signatures to the macro `m`.
macro_rules! engine_methods {
    (
        $(#[$about:meta])*
        pub(crate) trait Engine: Send + Sync {$(
            $(#[$doc:meta])*
            fn $method:ident(&self $(, $argument:ident: $type:ty)* $(,)?) $(-> $result:ty)?;
        )*}
    ) => {
        $(#[$about])*
        pub(crate) trait Engine: Send + Sync {$(
            $(#[$doc])*
            fn $method(&self $(, $argument: $type)*) $(-> $result)?;
        )*}

        /// An engine that wraps another, and passes on each call that it does not define itself.
        pub(crate) trait Front: Send + Sync {
            fn inner(&self) -> &dyn Engine;

            $(fn $method(&self $(, $argument: $type)*) $(-> $result)? {
                self.inner().$method($($argument),*)
            })*
        }

        impl<T: Front> Engine for T {$(
            fn $method(&self $(, $argument: $type)*) $(-> $result)? {
                Front::$method(self $(, $argument)*)
            }
        )*}

        macro_rules! with_engine_methods {
            ($user:ident) => {
                $user! { $(fn $method($($argument: $type),*) $(-> $result)?;)* }
            };
        }
    };
}
