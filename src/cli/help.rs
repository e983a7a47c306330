//! Arranges the help: commands and options in groups, with the everyday ones first.

use std::fmt::Write;

use clap::builder::StyledStr;
use clap::{Arg, Command, CommandFactory};

use super::command::Cli;

const COMMAND_GROUPS: [(&str, &str); 6] = [
    ("Everyday commands", "create extract list test cat"),
    ("Looking at an archive", "info diff mount"),
    ("Backups", "add history delete compact repair"),
    ("Other formats", "convert merge compress decompress"),
    ("Learning about codecs", "bench explain as"),
    ("Help", "help completions man"),
];

const SHORT_HELP_END: &str = "
  stook create photos                      archive a directory as photos.stook
  stook extract photos.stook -C restored   and get it back
  stook bench corpus/                      compare codecs

See 'stook --help' for more, and 'stook COMMAND -h' for a command's options.";

/// The headings in a command's help, each with the ids (field names) of the options under it. All
/// other options are everyday ones, and come first.
const OPTION_GROUPS: [(&str, &str); 7] = [
    (
        "Choosing files",
        "exclude_from gitignore exclude_caches files_from null stdin follow_links one_file_system no_recursion",
    ),
    ("Compression", "codec level solid no_solid dedup parity"),
    (
        "Metadata",
        "reproducible numeric_owner no_xattrs same_permissions no_same_permissions no_same_owner",
    ),
    ("Formats", "format from_format fresh_dictionary name_encoding"),
    ("Shards", "shard part_of"),
    ("Which versions to keep", "keep keep_daily keep_weekly keep_monthly keep_yearly"),
    ("Encryption", "recipient recipients_file identity passphrase passphrase_file"),
];
/// These commands have so few options that they need no groups.
const UNGROUPED: &str = "compress decompress explain bench";

/// Options that some commands accept but ignore. Each is listed with the commands that hide it from
/// their help.
const NO_EFFECT: [(&str, &str); 7] = [
    ("threads", "list info history delete merge explain as completions man"),
    ("quiet", "list info history cat explain as completions man"),
    ("verbose", "repair delete compact mount compress decompress explain as completions man"),
    ("max_output", "create merge delete explain bench completions man"),
    ("force", "add"),
    ("format", "add"),
    ("fresh_dictionary", "add"),
];

pub fn definition() -> Command {
    let mut top = Cli::command();
    let order: Vec<_> =
        top.get_subcommands().map(|command| command.get_name().to_owned()).collect();
    for (id, commands) in NO_EFFECT {
        // A command's own argument takes the place of a global one.
        let global = top.get_arguments().find(|arg| arg.get_id() == id).cloned();
        for name in commands.split(' ') {
            top = top.mut_subcommand(name, |command| match &global {
                Some(global) => command.arg(global.clone().hide(true)),
                None => command.mut_arg(id, |arg| arg.hide(true)),
            });
        }
    }
    let at_help = "Check only the versions up to this number or DATE [default: all of them]";
    top = top.mut_subcommand("test", |test| test.mut_arg("at", |at| at.help(at_help)));
    let exclude_help = "Drop names that match GLOB from every version";
    top = top.mut_subcommand("compact", |compact| {
        compact.mut_arg("exclude", |exclude| exclude.help(exclude_help))
    });
    top = top.mut_subcommand("add", |add| add.mut_args(with_archives_default));
    let threads = top.get_arguments().find(|arg| arg.get_id() == "threads").cloned();
    let threads = threads.map(|threads| threads.help("Use N threads [default: 1]"));
    top = top.mut_subcommand("bench", |bench| bench.args(threads));
    // Changing a command moves it to the end of the list, so each gets its place back.
    let top = top.mut_subcommands(|command| {
        let place = order.iter().position(|name| name == command.get_name());
        let is_grouped = !UNGROUPED.split(' ').any(|name| name == command.get_name());
        let command = if is_grouped { command.mut_args(under_heading) } else { command };
        command.display_order(place.unwrap_or(0))
    });
    let template = template(&top);
    top.help_template(template)
}

/// The definition, with a short top-level help for `-h` that fits a screen of 24 lines by 80
/// columns.
pub fn with_short_help() -> Command {
    let top = definition();
    let mut text = String::from("{usage-heading} {usage}\n");
    let style = top.get_styles().get_header();
    let [(heading, everyday), others @ ..] = COMMAND_GROUPS;
    let _ = writeln!(text, "\n{style}{heading}:{style:#}");
    everyday.split(' ').for_each(|name| text += &command_line(&top, name));
    let _ = writeln!(text, "\n{style}More commands:{style:#}");
    for (heading, names) in others {
        let _ = writeln!(text, "  {heading:<23} {}", names.replace(' ', ", "));
    }
    top.help_template(text + SHORT_HELP_END)
}

/// Rewords an option's help for `add`, where a setting that is not given defaults to the archive's.
fn with_archives_default(arg: Arg) -> Arg {
    if !["codec", "level", "parity"].contains(&arg.get_id().as_str()) {
        return arg;
    }
    let reword = |help: &StyledStr| {
        let help = help.to_string().replace("[default: ", "[default: the archive's, or ");
        help.replace(" For a zip or a compressed tar, it is that format's level.", "")
    };
    let help = arg.get_help().map(reword);
    let long_help = arg.get_long_help().map(reword);
    let arg = help.into_iter().fold(arg, Arg::help);
    long_help.into_iter().fold(arg, Arg::long_help)
}

/// A command's name, aliases and summary, as one line of the top-level help.
fn command_line(top: &Command, name: &str) -> String {
    let command = top.find_subcommand(name);
    let about = command.and_then(Command::get_about).map(ToString::to_string);
    let aliases = command.into_iter().flat_map(Command::get_visible_aliases);
    let names = Vec::from_iter([name].into_iter().chain(aliases)).join(", ");
    format!("  {names:<12} {}\n", about.as_deref().unwrap_or("Print the help of a command"))
}

fn under_heading(arg: Arg) -> Arg {
    match OPTION_GROUPS.iter().find(|(_, ids)| ids.split(' ').any(|id| arg.get_id() == id)) {
        Some((heading, _)) => arg.help_heading(*heading),
        None => arg,
    }
}

/// clap's template for the top-level help. The examples come after the everyday commands.
fn template(top: &Command) -> String {
    let about = top.get_about().map(ToString::to_string).unwrap_or_default();
    let (summary, examples) = about.split_once("\n\n").unwrap_or_default();
    let style = top.get_styles().get_header();
    let mut text = format!("{summary}\n\n{{usage-heading}} {{usage}}\n");
    for (index, (heading, names)) in COMMAND_GROUPS.iter().enumerate() {
        let _ = writeln!(text, "\n{style}{heading}:{style:#}");
        names.split(' ').for_each(|name| text += &command_line(top, name));
        if index == 0 {
            let _ = writeln!(text, "\n{examples}");
        }
    }
    text + &format!("\n{style}Common options:{style:#}\n{{options}}{{after-help}}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_definitions_are_consistent() {
        definition().debug_assert();
    }

    #[test]
    fn every_command_is_in_one_group() {
        let mut grouped =
            Vec::from_iter(COMMAND_GROUPS.iter().flat_map(|(_, names)| names.split(' ')));
        let top = definition();
        let mut all = Vec::from_iter(top.get_subcommands().map(Command::get_name).chain(["help"]));
        grouped.sort();
        all.sort();
        assert_eq!(grouped, all);
    }
}
