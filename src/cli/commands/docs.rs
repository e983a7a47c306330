//! `stook completions` and `stook man`, both made from the definitions of the arguments.

use clap::{Arg, Args, Command};
use clap_complete::Shell;
use clap_mangen::Man;

use super::print;
use crate::{Result, Summary};

#[derive(Args)]
pub struct CompletionsArgs {
    shell: Shell,
}

impl CompletionsArgs {
    pub fn run(self, mut command: Command) -> Result<Summary> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "stook", &mut script);
        print(script)
    }
}

/// Prints the manual. One page covers all commands, so that only one file needs to be installed.
pub fn man(command: Command) -> Result<Summary> {
    let mut command = command.disable_help_subcommand(true);
    // Until clap has built the command, its options do not report that they take values.
    command.build();
    let whole_about = command.get_about().map(ToString::to_string).unwrap_or_default();
    let first_line = whole_about.lines().next().unwrap_or_default().to_owned();
    let top = Man::new(command.clone().about(first_line).long_about(whole_about));
    let mut page = Vec::new();
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    top.render_synopsis_section(&mut page)?;
    top.render_description_section(&mut page)?;
    top.render_options_section(&mut page)?;
    let mut subcommands: Vec<_> = command.get_subcommands().collect();
    subcommands.sort_by_key(|subcommand| subcommand.get_display_order());
    for subcommand in subcommands {
        let name = format!("stook {}", subcommand.get_name());
        let man = Man::new(subcommand.clone().bin_name(&name).mut_args(hide_common));
        let mut part = Vec::new();
        man.render_synopsis_section(&mut part)?;
        man.render_description_section(&mut part)?;
        man.render_options_section(&mut part)?;
        let part = String::from_utf8_lossy(&part).replace("\n.SH ", "\n.SS ");
        page.extend(format!(".SH \"{}\"\n{part}", name.to_uppercase()).into_bytes());
    }
    top.render_extra_section(&mut page)?;
    print(page)
}

/// Hides the options that all commands share, since the top of the page lists them.
fn hide_common(arg: Arg) -> Arg {
    let is_hidden = arg.is_hide_set() || arg.is_global_set() || arg.get_id() == "help";
    arg.hide(is_hidden)
}
