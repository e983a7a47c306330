//! Opens an archive whose format is known.

use std::sync::Arc;

use super::bytes::Bytes;
use super::config::ReadConfig;
use super::container::Container;
use super::names::ArchiveFormat;
use super::{detect, lab, single, stook, tar, zip};
use crate::error::Result;
use crate::model::Source;

pub fn open(
    format: ArchiveFormat,
    mut bytes: Bytes,
    config: &ReadConfig,
) -> Result<Arc<dyn Source>> {
    match format.container() {
        Container::Stook => stook::open(bytes, config),
        Container::Tar => Ok(tar::open(bytes, format.filter(), config)),
        Container::Zip => zip::open(bytes.make_file()?, config),
        #[cfg(feature = "sevenz")]
        Container::SevenZip => super::sevenz::open(bytes.make_file()?, config),
        #[cfg(not(feature = "sevenz"))]
        Container::SevenZip => Err(crate::Error::not_built("7z", "sevenz")),
        Container::Deb => super::deb::open(bytes.make_file()?, config),
        lab @ (Container::LabLzw | Container::LabRle) => {
            Ok(lab::open(bytes, lab.dialect(config.fresh_dictionary), config))
        }
        Container::Single => {
            let format = detect::file_format(&mut bytes, &config.inner_path(), &config.reporter)?;
            Ok(single::open(bytes, format, config))
        }
    }
}
