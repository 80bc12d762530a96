jeton::watch_standard_output!();

fn main() -> std::process::ExitCode {
    jeton::cli::run()
}
