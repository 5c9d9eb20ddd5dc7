fn main() -> std::process::ExitCode {
    meterd::main()
}
