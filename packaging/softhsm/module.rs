//! `libsofthsm2.so`: the whole of Jeton's module, which speaks SoftHSM's dialect once it is loaded.

jeton::run_when_loaded!(jeton::ffi::speak_softhsm);
