fn main() -> std::process::ExitCode {
    polyfk::main()
}
