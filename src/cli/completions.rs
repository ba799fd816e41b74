//! `polyfk completions`

use std::io::{self, Write};

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Context, Exit, Failure};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polyfk completions bash > ~/.local/share/bash-completion/completions/polyfk
  polyfk completions zsh > ~/.zfunc/_polyfk
  polyfk completions fish > ~/.config/fish/completions/polyfk.fish")]
pub struct Args {
    /// The shell to complete for
    shell: Shell,
}

pub async fn run(args: Args, _: &Context) -> Result<Exit, Failure> {
    // The generator panics on a failed write, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "polyfk", &mut script);
    io::stdout().write_all(&script)?;
    Ok(Exit::Fine)
}
