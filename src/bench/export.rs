//! A report as CSV or JSON. Scripts rely on these, so columns and keys are only ever added.

use serde_json::{Map, Value, json};

use super::report::{ByteCounts, Direction, Report, ReportRow, decimal};
use super::versions::{LIBRARIES, version_of};
use crate::error::{Error, Result};

const CSV_HEADINGS: &str = "codec,file,input_bytes,output_bytes,ratio,saved_percent,bits_per_byte,\
compress_mb_s,compress_spread_percent,decompress_mb_s,decompress_spread_percent,unbeaten,\
mean_saved_percent,entropy_bits_per_byte,sampled_from_bytes,level,peak_bytes";

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn add_sizes(sizes: ByteCounts, object: &mut Value) {
    let [ratio, saved, bits] = sizes.figures();
    object["input_bytes"] = sizes.input.into();
    object["output_bytes"] = sizes.output.into();
    object["ratio"] = ratio.into();
    object["saved_percent"] = saved.into();
    object["bits_per_byte"] = bits.into();
}

impl Report {
    /// A row for each codec, with an empty `file`, and after it one for each of its files.
    pub fn csv(&self) -> Result<Vec<u8>> {
        let mut records = vec![CSV_HEADINGS.split(',').map(String::from).collect::<Vec<_>>()];
        for row in &self.rows {
            let speeds =
                Direction::BOTH.map(|way| [row.speed(way).median, row.speed(way).spread()]);
            let speeds = speeds.map(|pair| pair.map(|value| format!("{value:.1}"))).concat();
            let rest = [
                self.is_unbeaten(row).to_string(),
                decimal(row.mean_saved_percent(), 1),
                format!("{:.3}", self.entropies[0]),
                cell(self.sampled_from),
                cell(row.identity.level),
                cell(row.peak_bytes),
            ];
            let label = defuse(&row.identity.label);
            records.push(
                [&[label.clone(), String::new()][..], &row.sizes.cells(), &speeds, &rest].concat(),
            );
            records.extend(row.files.iter().map(|(name, sizes)| {
                [&[label.clone(), defuse(name)][..], &sizes.cells()].concat()
            }));
        }
        let mut writer = csv::Writer::from_writer(Vec::new());
        let width = records[0].len();
        for mut record in records {
            record.resize(width, String::new());
            writer.write_record(record).map_err(std::io::Error::from)?;
        }
        writer.into_inner().map_err(|error| Error::from(error.into_error()))
    }

    pub fn json(&self) -> String {
        let libraries = ["stook"].into_iter().chain(LIBRARIES);
        let versions = Map::from_iter(libraries.map(|name| (name.into(), version_of(name).into())));
        let report = json!({
            "cpu": self.cpu,
            "threads": self.threads,
            "versions": versions,
            "corpus": {
                "name": self.corpus_name,
                "files": self.files,
                "bytes": self.bytes,
                "sampled_from_bytes": self.sampled_from,
                "entropy_bits_per_byte": self.entropies[0],
                "order_1_entropy_bits_per_byte": self.entropies[1],
                "order_2_entropy_bits_per_byte": self.entropies[2],
            },
            "results": self.rows.iter().map(|row| self.result(row)).collect::<Value>(),
        });
        format!("{report:#}\n")
    }

    fn result(&self, row: &ReportRow) -> Value {
        let mut result = json!({ "codec": row.identity.label, "level": row.identity.level });
        add_sizes(row.sizes, &mut result);
        for (name, direction) in ["compress", "decompress"].into_iter().zip(Direction::BOTH) {
            result[format!("{name}_mb_s")] = row.speed(direction).median.into();
            result[format!("{name}_spread_percent")] = row.speed(direction).spread().into();
            result[format!("{name}_front")] = self.is_on_front(row, direction).into();
            if let Some(times) = row.start_times {
                result[format!("{name}_start_seconds")] =
                    times[direction as usize].as_secs_f64().into();
            }
        }
        result["rounds"] = row.rounds.into();
        result["unbeaten"] = self.is_unbeaten(row).into();
        result["peak_bytes"] = row.peak_bytes.into();
        if !row.files.is_empty() {
            let file = |(name, sizes): &(String, ByteCounts)| {
                let mut file = json!({ "path": name });
                add_sizes(*sizes, &mut file);
                file
            };
            result["mean_saved_percent"] = row.mean_saved_percent().into();
            result["files"] = row.files.iter().map(file).collect();
        }
        result
    }
}

/// Keeps a spreadsheet from running a file name as a formula, even if the spreadsheet splits cells
/// at semicolons. Tabs and line ends are escaped already.
fn defuse(name: &str) -> String {
    let part = |part: &str| {
        let start = part.trim_start_matches([' ', '"']);
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    name.split(';').map(part).collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_is_a_formula() {
        for (name, safe) in [("=1+1", "'=1+1"), (" @x", "' @x"), ("a;-b", "a;'-b"), ("a=b", "a=b")]
        {
            assert_eq!(defuse(name), safe);
        }
    }
}
