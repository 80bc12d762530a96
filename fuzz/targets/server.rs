#![no_main]

jeton_fuzz::libfuzzer_target!(jeton_fuzz::service::Server);
