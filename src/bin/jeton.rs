jeton::run_when_loaded!(jeton::os::stdio::note_standard_output);

fn main() -> std::process::ExitCode {
    jeton::cli::run()
}
