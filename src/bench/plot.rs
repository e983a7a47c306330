//! Draws ratio against speed, for both directions, as an SVG.

use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::report::{Report, ReportRow};
use crate::codec::Codec;
use crate::error::{Error, ErrorKind, Result};

const FONT: &str = "sans-serif";
/// The picture has its own background, so that it reads the same on light and dark pages.
const BACKGROUND: RGBColor = RGBColor(0xFB, 0xFB, 0xF8);
const INK: RGBColor = RGBColor(0x24, 0x29, 0x2F);
const FRONTIER: RGBColor = RGBColor(0xC2, 0x41, 0x0C);
const OTHER: RGBColor = RGBColor(0x25, 0x63, 0xA8);

/// The room that a label takes, in pixels. It is generous, since the viewer chooses the font.
const LETTER_WIDTH: i32 = 8;
const LABEL_HEIGHT: i32 = 16;
const DOT: i32 = 4;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub fn plot(report: &Report) -> Result<String> {
    let mut svg = String::new();
    let height = 480 + 8 * report.rows.len().saturating_sub(12) as u32;
    let size = (1100, height);
    let drawn = draw(&SVGBackend::with_string(&mut svg, size).into_drawing_area(), report);
    drawn.map(|()| svg).map_err(|error| Error::new(ErrorKind::Io, error))
}

fn draw(root: &Area<'_>, report: &Report) -> Drawn {
    root.fill(&BACKGROUND)?;
    let (panels, footer) = root.split_vertically(root.dim_in_pixel().1 - 63);
    let (left, right) = panels.split_horizontally(550);
    panel(root, &left, "compression", &report.rows, |row| row.compress.median)?;
    panel(root, &right, "decompression", &report.rows, |row| row.decompress.median)?;
    let style = (FONT, 15).into_font().color(&INK);
    let key = "Up and right is better. The thick line joins the codecs that no other beats, and a thin one the levels of one codec.";
    for (line, top) in report.caption().iter().map(String::as_str).chain([key]).zip([2, 21, 40]) {
        footer.draw_text(line, &style, (16, top))?;
    }
    root.present()
}

fn panel(
    root: &Area<'_>,
    area: &Area<'_>,
    title: &str,
    rows: &[ReportRow],
    speed: fn(&ReportRow) -> f64,
) -> Drawn {
    let points: Vec<(f64, f64)> = rows.iter().map(|row| (speed(row), row.sizes.ratio())).collect();
    let span = |value: fn(&(f64, f64)) -> f64| {
        points.iter().map(value).fold((f64::MAX, 0f64), |(low, high), v| (low.min(v), high.max(v)))
    };
    let (slowest, fastest) = span(|point| point.0);
    let (lowest, highest) = span(|point| point.1);
    let margin = (highest - lowest).max(highest / 4.0) / 8.0;
    let ticks = (-3..7).flat_map(|power| [1.0, 3.0].map(|step| step * 10f64.powi(power)));
    let speeds = slowest / 2.0..fastest * 2.5;
    let ticks = ticks.filter(|tick| speeds.contains(tick)).map(f64::log10).collect();
    let speed_axis = LogAxis { range: speeds.start.log10()..speeds.end.log10(), ticks };
    let mut chart = ChartBuilder::on(area)
        .margin(14)
        // The last tick's label may hang over the end of the axis.
        .margin_right(28)
        .x_label_area_size(44)
        .y_label_area_size(LETTER_WIDTH * format!("{highest:.2}").len() as i32 + 36)
        .build_cartesian_2d(speed_axis, (lowest - margin).max(0.0)..highest + margin)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(INK.mix(0.1))
        .label_style((FONT, 15).into_font().color(&INK))
        .x_desc(format!("{title}, MB/s"))
        .y_desc("ratio")
        .y_labels(8)
        .draw()?;

    let is_unbeaten = |point: &(f64, f64)| {
        !points.iter().any(|other| other != point && other.0 >= point.0 && other.1 >= point.1)
    };
    let pixel = |&(speed, ratio): &(f64, f64)| chart.backend_coord(&(speed.log10(), ratio));
    let mut frontier: Vec<_> = points.iter().filter(|p| is_unbeaten(p)).map(pixel).collect();
    frontier.sort_unstable();
    root.draw(&PathElement::new(frontier, FRONTIER.mix(0.35).stroke_width(2)))?;

    let dots: Vec<_> = points.iter().map(pixel).collect();
    for levels in levels_of_each_codec(rows.iter().map(|row| &*row.label)) {
        root.draw(&PathElement::new(
            Vec::from_iter(levels.into_iter().map(|row| dots[row])),
            OTHER.mix(0.6),
        ))?;
    }
    let mut taken: Vec<_> = dots.iter().map(|&dot| Rect::around(dot, DOT + 1, DOT + 1)).collect();
    let (x, y) = chart.plotting_area().get_pixel_range();
    let bounds = Rect { left: x.start, top: y.start, right: x.end, bottom: y.end };
    for ((row, point), &dot) in rows.iter().zip(&points).zip(&dots) {
        let color = if is_unbeaten(point) { FRONTIER } else { OTHER };
        let label = place_label(dot, row.label.len() as i32 * LETTER_WIDTH / 2, bounds, &taken);
        taken.push(label);
        let nearest = (dot.0.clamp(label.left, label.right), dot.1.clamp(label.top, label.bottom));
        if (nearest.0 - dot.0).abs().max((nearest.1 - dot.1).abs()) > 2 * DOT {
            root.draw(&PathElement::new([dot, nearest], color.mix(0.4)))?;
        }
        root.draw(&Circle::new(dot, DOT, color.filled()))?;
        let style = (FONT, 15).into_font().color(&color).pos(Pos::new(HPos::Center, VPos::Center));
        let center = ((label.left + label.right) / 2, (label.top + label.bottom) / 2);
        root.draw_text(&row.label, &style, center)?;
    }
    Ok(())
}

/// For each codec that has been measured at several levels, its rows in the order of those.
fn levels_of_each_codec<'a>(labels: impl Iterator<Item = &'a str>) -> Vec<Vec<usize>> {
    let level_of = |(row, label): (usize, &'a str)| {
        let (name, level) = label.split_once(':').unzip();
        let default = || label.parse::<Codec>().ok()?.parameter();
        Some((
            name.unwrap_or(label),
            level.and_then(|level| level.parse().ok()).or_else(default)?,
            row,
        ))
    };
    let mut levels: Vec<_> = labels.enumerate().filter_map(level_of).collect();
    levels.sort_unstable();
    let codecs = levels.chunk_by(|a, b| a.0 == b.0).filter(|levels| levels.len() > 1);
    codecs.map(|levels| levels.iter().map(|&(.., row)| row).collect()).collect()
}

/// A logarithmic axis, with ticks at round numbers. Both fields hold logarithms.
struct LogAxis {
    range: std::ops::Range<f64>,
    ticks: Vec<f64>,
}

impl Ranged for LogAxis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        let share = (value - self.range.start) / (self.range.end - self.range.start);
        start + (share * f64::from(end - start)) as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.clone()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for LogAxis {
    fn format(logarithm: &f64) -> String {
        ((10f64.powf(*logarithm) * 1e3).round() / 1e3).to_string()
    }
}

#[derive(Clone, Copy, Debug)]
struct Rect {
    left: i32,
    top: i32,
    right: i32,
    bottom: i32,
}

impl Rect {
    fn around((x, y): (i32, i32), half_width: i32, half_height: i32) -> Rect {
        let (left, right) = (x - half_width, x + half_width);
        Rect { left, top: y - half_height, right, bottom: y + half_height }
    }

    fn overlaps(self, other: Rect) -> bool {
        let overlaps_across = self.left < other.right && other.left < self.right;
        overlaps_across && self.top < other.bottom && other.top < self.bottom
    }

    fn holds(self, other: Rect) -> bool {
        let holds_across = self.left <= other.left && other.right <= self.right;
        holds_across && self.top <= other.top && other.bottom <= self.bottom
    }
}

/// The nearest free place for a label: beside its dot if possible, and otherwise further out.
fn place_label((x, y): (i32, i32), half_width: i32, bounds: Rect, taken: &[Rect]) -> Rect {
    // In order of preference: along an axis, slightly slanted, and diagonal.
    const DIRECTIONS: [[(i32, i32); 4]; 3] = [
        [(2, 0), (-2, 0), (0, -2), (0, 2)],
        [(2, -1), (2, 1), (-2, -1), (-2, 1)],
        [(2, -2), (2, 2), (-2, -2), (-2, 2)],
    ];
    let half_height = LABEL_HEIGHT / 2;
    let at = |gap: i32, (right, down): (i32, i32)| {
        let center = (x + right * (half_width + gap) / 2, y + down * (half_height + gap) / 2);
        Rect::around(center, half_width, half_height)
    };
    let ring = |gap| DIRECTIONS.as_flattened().iter().map(move |&direction| at(gap, direction));
    let mut places = (DOT + 2..400).step_by(4).flat_map(ring);
    let is_free =
        |place: &Rect| bounds.holds(*place) && !taken.iter().any(|other| other.overlaps(*place));
    let inwards = if x < (bounds.left + bounds.right) / 2 { (2, 0) } else { (-2, 0) };
    places.find(is_free).unwrap_or(at(DOT + 2, inwards))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_levels_of_one_codec_are_joined_in_order() {
        let labels = ["lzw", "rle", "lzw:10", "sheaf:2", "lzw:9", "Z:12"];
        assert_eq!(levels_of_each_codec(labels.into_iter()), [[4, 2, 0]]);
    }

    #[test]
    fn labels_of_one_spot_do_not_overlap() {
        let bounds = Rect { left: 0, top: 0, right: 460, bottom: 400 };
        let mut taken: Vec<Rect> = Vec::new();
        for _ in 0..30 {
            let label = place_label((40, 30), 28, bounds, &taken);
            assert!(bounds.holds(label) && !taken.iter().any(|other| label.overlaps(*other)));
            taken.push(label);
        }
    }
}
