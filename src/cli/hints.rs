//! Puts the library's errors and notices in the command line's terms, with advice where it helps.

use crate::error::{Candidate, Cause};
use crate::model::report::Remedy;
use crate::{Error, Notice};

pub fn error_line(error: &Error) -> String {
    let cause = error.cause();
    let mut line = error.line(match cause {
        Cause::OutputLimit { limit } => format!("expands past --max-output, {limit} bytes"),
        Cause::Misfit { option, format } => {
            format!("--{} does not apply to the {format} format", option.replace('_', "-"))
        }
        Cause::BadExclude { pattern, why } => format!("--exclude '{pattern}': {why}"),
        cause => cause.to_string(),
    });
    let advice = match cause {
        _ if error.is_salvageable() => "'stook extract --salvage' restores what is intact".into(),
        Cause::Exists => "--force replaces it".into(),
        Cause::ExistsAsOtherFile => "did you forget the archive's name, which comes first?".into(),
        Cause::OtherFormatsName { .. } => {
            "end the name in .stook, .zip or .tar.gz, or name a format with -F".into()
        }
        Cause::NotAnArchive { .. } => "use 'stook decompress'".into(),
        Cause::NotASingleFile { .. } => "use 'stook extract'".into(),
        Cause::UnknownArchive => "if it is one, name its format with -F".into(),
        Cause::FormatNeeded { candidates, .. } => match candidates[..] {
            [Candidate::FreshLabLzw] => "give --fresh-dictionary".into(),
            [Candidate::Lzwzip] => "if it is that, give -F lzwzip".into(),
            _ => format!("give {}", candidates.iter().map(flags).collect::<Vec<_>>().join(" or ")),
        },
        _ => String::new(),
    };
    if !advice.is_empty() {
        line += &format!("; {advice}");
    }
    line
}

fn flags(candidate: &Candidate) -> &'static str {
    match candidate {
        Candidate::LabLzw => "-F lab-lzw",
        Candidate::FreshLabLzw => "-F lab-lzw --fresh-dictionary",
        Candidate::LabRle => "-F lab-rle",
        Candidate::Lzwzip => "-F lzwzip (to 'stook decompress')",
        Candidate::Z78 => "-F z78",
    }
}

pub fn notice_line(notice: &Notice) -> String {
    let advice = match notice.remedy {
        None => return notice.to_string(),
        Some(Remedy::Force) => "--force replaces it",
        Some(Remedy::NameEncoding) => "--name-encoding takes another, such as shift_jis or cp866",
        Some(Remedy::FifoTies) => "--ties fifo gives the other",
    };
    format!("{notice}; {advice}")
}
