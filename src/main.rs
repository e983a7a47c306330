//! The `stook` command.

#[global_allocator]
static ALLOCATOR: stook::__Allocator = stook::__Allocator;

fn main() -> std::process::ExitCode {
    stook::__main()
}
