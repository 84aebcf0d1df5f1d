//! The `tallygate` binary.

fn main() -> std::process::ExitCode {
    tallygate::cli::run()
}
