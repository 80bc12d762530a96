fn main() -> std::process::ExitCode {
    jeton::softhsm_util::run()
}
