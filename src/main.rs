fn main() -> std::process::ExitCode {
    cyclegate::main()
}
