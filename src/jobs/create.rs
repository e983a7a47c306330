//! `create`: from trees to a new archive.

use std::path::Path;

use crate::archive::write::{ManifestFirst, Plan, Setup, WalkTarget, destination};
use crate::archive::{CreateOptions, Output};
use crate::backup::NewVersion;
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::model::Time;
use crate::run::{Reporter, Summary};
use crate::tree::MemberSource;

/// What kind of new archive is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Creation {
    /// An ordinary archive. The same tree always gives the same bytes.
    Plain,
    /// Names keep any leading `/`, `./` or `../`, as the lab's program keeps them.
    WithTypedNames,
    /// The first version of a backup, which also records a time and stamps.
    FirstVersion,
}

/// Archives `inputs`, and all that is beneath those that are directories.
///
/// A member that cannot be read is left out and counted in [`Summary::skipped`]. After an error,
/// any existing file with the archive's name is unchanged.
pub fn create<'a>(
    archive: impl Into<Output<'a>>,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    create_as(Creation::Plain, archive.into(), inputs, options)
}

pub fn create_as(
    kind: Creation,
    archive: Output<'_>,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    Plan::check_inputs(inputs, options)?;
    let path = archive.name().to_owned();
    let plan = Plan::for_new(&path, options)?;
    let reporter = Reporter::new(&options.observer, None);
    let out = destination::open(archive, plan.force, &plan.keys, &reporter)?;
    let is_backup = kind == Creation::FirstVersion;
    let target = WalkTarget {
        own_files: out.files.clone(),
        replaces_archive: out.replaces,
        takes_stamps: is_backup && !plan.is_reproducible(),
        keeps_typed_names: kind == Creation::WithTypedNames,
    };
    let tree = plan.tree(inputs, target).in_file(&path)?;
    let segment = plan.segment_for(&tree);
    let is_jar = ManifestFirst::is_needed(&path, plan.format);
    let members: &dyn MemberSource = if is_jar { &ManifestFirst(&tree) } else { &tree };
    let setup = if is_backup {
        let step = NewVersion::first().into_step(&plan, Time::now());
        Setup { plan, segment, step: Some(step), out, reporter: reporter.clone() }
    } else {
        Setup::new(plan, segment, out, &reporter)
    };
    let out = setup.write_all(members, Vec::new()).in_file(&path)?;
    if let (true, Summary { files: 0, skipped: 1.., .. }) = (out.replaces, reporter.summary()) {
        let why = "kept as it was, since no file could be read";
        return Err(Error::new(ErrorKind::NotFound, why).in_file(path));
    }
    out.commit()?;
    Ok(reporter.summary())
}
