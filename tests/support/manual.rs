//! The examples in docs/operations.md and the runbook, for tests that run them.

pub const OPERATIONS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/operations.md");
const RUNBOOK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/runbook.md");

/// The first block of code after the last heading of that name, without its fences.
pub fn example(heading: &str) -> String {
    let manual =
        String::from_iter([RUNBOOK, OPERATIONS].map(|page| std::fs::read_to_string(page).unwrap()));
    let (_, section) = manual
        .rsplit_once(&format!("# {heading}\n\n"))
        .expect(heading);
    let block = section.split("```").nth(1).unwrap();
    block.split_once('\n').unwrap().1.to_owned()
}
