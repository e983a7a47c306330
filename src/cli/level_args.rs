//! `--level N`, and its short forms: `-1` to `-9`, `--fast` and `--best`.

use clap::{Arg, ArgAction, ArgGroup, ArgMatches, Args, Command, FromArgMatches};

pub const ARCHIVE_LEVELS: &str = "\
How hard to compress, also given as -1 to -9, --fast or --best [default: 1]
  1, 2  fastest. Each file is compressed by itself
  3, 4  solid, with zstd
  5, 6  also filters, and shared contents are stored once
  7, 8  block sorting: about as small as xz, and many times as fast
  9     also LZMA, where that is smaller
From level 3 an archive is solid: one damaged byte costs all the files in up to 16 MiB, unless there is --parity.
With -c, it is the codec's PARAM. For a zip or a compressed tar, it is that format's level.";

/// The flags that stand for a level, each with that level.
const SHORT_FORMS: [(&str, i32); 11] = [
    ("1", 1),
    ("2", 2),
    ("3", 3),
    ("4", 4),
    ("5", 5),
    ("6", 6),
    ("7", 7),
    ("8", 8),
    ("9", 9),
    ("fast", 1),
    ("best", 9),
];

/// The id of clap's group of `--level` and all its short forms.
pub const ANY_LEVEL: &str = "any_level";

#[derive(Clone, Copy)]
pub struct LevelArgs(pub Option<i32>);

impl Args for LevelArgs {
    fn augment_args(command: Command) -> Command {
        let level = Arg::new("level")
            .long("level")
            .value_name("N")
            .value_parser(|text: &str| {
                text.parse::<i32>().map_err(|_| "give a number, such as 1 or 9")
            })
            .help("From 1, the fastest, to 9, the smallest; also -1 to -9. From 3 it is solid")
            .long_help(ARCHIVE_LEVELS);
        let short_forms = SHORT_FORMS.map(|(name, _)| {
            let flag = Arg::new(name).action(ArgAction::SetTrue).hide(true);
            match name.parse::<char>() {
                Ok(digit) => flag.short(digit),
                Err(_) => flag.long(name),
            }
        });
        let any = ArgGroup::new(ANY_LEVEL).arg("level").args(SHORT_FORMS.map(|(name, _)| name));
        command.arg(level).args(short_forms).group(any)
    }

    fn augment_args_for_update(command: Command) -> Command {
        LevelArgs::augment_args(command)
    }
}

impl FromArgMatches for LevelArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<LevelArgs, clap::Error> {
        let short_form = SHORT_FORMS.iter().find(|(name, _)| matches.get_flag(name));
        Ok(LevelArgs(short_form.map(|(_, level)| level).or(matches.get_one("level")).copied()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = LevelArgs::from_arg_matches(matches)?;
        Ok(())
    }
}
