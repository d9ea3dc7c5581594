//! `cyclegate manuals`

use std::fs;
use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::{Shell, generate};

use super::Failure;

/// Where Debian's shells look, below `/usr/share`.
const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "cyclegate"),
    (Shell::Fish, "fish/vendor_completions.d", "cyclegate.fish"),
    (Shell::Zsh, "zsh/vendor-completions", "_cyclegate"),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder like /usr/share
    share: PathBuf,
}

pub fn main(Arguments { share }: Arguments) -> Result<(), Failure> {
    let folder = |name| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    clap_mangen::generate_to(super::Arguments::command(), folder("man/man1")?)?;
    for (shell, place, file) in COMPLETIONS {
        let mut script = Vec::new();
        generate(shell, &mut super::Arguments::command(), "cyclegate", &mut script);
        fs::write(folder(place)?.join(file), script)?;
    }
    Ok(())
}
