//! The arguments that choose members.

use std::path::PathBuf;

use clap::Args;

use super::args::{name_of_list, read_list};
use crate::{Error, Result};

#[derive(Args)]
pub struct MemberArgs {
    /// Names, directories or globs
    #[arg(value_name = "MEMBER")]
    members: Vec<PathBuf>,
    /// Take more members from FILE, one a line, or - for standard input
    #[arg(short = 'T', long, value_name = "FILE")]
    files_from: Option<PathBuf>,
    /// The names in that file end in zero bytes
    #[arg(short = '0', long, requires = "files_from")]
    null: bool,
}

impl MemberArgs {
    /// The members that the arguments and the `-T` list name. An empty result selects every member.
    pub fn read(&self) -> Result<Vec<PathBuf>> {
        let Some(list) = &self.files_from else { return Ok(self.members.clone()) };
        match [self.members.clone(), read_list(list, self.null)?].concat() {
            // An empty list must not end up selecting every member.
            members if members.is_empty() => {
                Err(Error::usage("the list names no member").in_file(name_of_list(list)))
            }
            members => Ok(members),
        }
    }

    /// Like `read`, but fails if no member is named. This is for `cat` and `delete`, which do not
    /// default to all members.
    pub fn read_some(&self) -> Result<Vec<PathBuf>> {
        match self.read()? {
            members if members.is_empty() => Err(Error::usage("name a MEMBER, after the archive")),
            members => Ok(members),
        }
    }
}
