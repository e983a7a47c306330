//! Draws ratio against speed, for both directions, as an SVG.
//!
//! Each *family*, which is one codec at all its levels, has a colour and a shape of its own.

mod labels;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::report::{Direction, Report};
use crate::error::{Error, ErrorKind, Result};
use labels::{DOT, LETTER_WIDTH, Layout, Point, Rect};

const FONT: &str = "sans-serif";
/// The picture has its own background, so that it reads the same on light and dark pages.
const BACKGROUND: RGBColor = RGBColor(0xFB, 0xFB, 0xF8);
const INK: RGBColor = RGBColor(0x24, 0x29, 0x2F);
/// Okabe and Ito's colours, which the colour-blind can tell apart, without the pale yellow.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0xD5, 0x5E, 0x00),
    RGBColor(0x00, 0x72, 0xB2),
    RGBColor(0x00, 0x9E, 0x73),
    RGBColor(0x00, 0x00, 0x00),
    RGBColor(0xCC, 0x79, 0xA7),
    RGBColor(0xE6, 0x9F, 0x00),
    RGBColor(0x56, 0xB4, 0xE9),
];
/// The corners of an octagon, a square, a triangle, a diamond and another triangle. With seven
/// colours, 35 families all differ.
const SHAPES: [&[Point]; 5] = [
    &[(-2, -5), (2, -5), (5, -2), (5, 2), (2, 5), (-2, 5), (-5, 2), (-5, -2)],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -6), (5, 4), (-5, 4)],
    &[(0, -6), (6, 0), (0, 6), (-6, 0)],
    &[(0, 6), (5, -4), (-5, -4)],
];

const WIDTH: i32 = 1100;
const MARGIN: i32 = 16;
const LINE_HEIGHT: i32 = 20;
/// In a family with more points than this, only the first and the last have labels.
const MAX_LABELS_PER_FAMILY: usize = 3;

const KEY: &str = "Up and right is better. A whisker spans the middle half of the timings. The grey band joins the points that no other beats.";

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

struct Family<'a> {
    name: &'a str,
    /// The indexes of the family's rows in the report, sorted by level.
    rows: Vec<usize>,
    colour: RGBColor,
    shape: &'static [Point],
}

impl Family<'_> {
    fn draw_dot(&self, root: &Area<'_>, (x, y): Point) -> Drawn {
        let corners = Vec::from_iter(self.shape.iter().map(|(right, down)| (x + right, y + down)));
        root.draw(&Polygon::new(corners, self.colour.filled()))
    }

    fn labelled_rows(&self) -> Vec<usize> {
        match self.rows[..] {
            [first, .., last] if self.rows.len() > MAX_LABELS_PER_FAMILY => vec![first, last],
            _ => self.rows.clone(),
        }
    }
}

/// Groups the report's rows into families, in the order in which the families first occur.
fn families(report: &Report) -> Vec<Family<'_>> {
    let mut families: Vec<Family<'_>> = Vec::new();
    for (number, row) in report.rows.iter().enumerate() {
        let name = &*row.identity.family;
        let count = families.len();
        match families.iter_mut().find(|family| family.name == name) {
            Some(family) => family.rows.push(number),
            None => families.push(Family {
                name,
                rows: vec![number],
                colour: COLOURS[count % COLOURS.len()],
                shape: SHAPES[count % SHAPES.len()],
            }),
        }
    }
    for family in &mut families {
        family.rows.sort_by_key(|&row| report.rows[row].identity.level);
    }
    families
}

/// Where each family's entry in the legend starts. The entries fill lines beneath the title.
fn legend_places(families: &[Family<'_>]) -> Vec<Point> {
    let mut next = (MARGIN, MARGIN + 2 * LINE_HEIGHT);
    let place = |family: &Family<'_>| {
        let width = family.name.chars().count() as i32 * LETTER_WIDTH + 10 * DOT;
        if next.0 > MARGIN && next.0 + width > WIDTH {
            next = (MARGIN, next.1 + LINE_HEIGHT);
        }
        next.0 += width;
        (next.0 - width, next.1)
    };
    families.iter().map(place).collect()
}

pub fn plot(report: &Report) -> Result<String> {
    let families = families(report);
    let legend = legend_places(&families);
    let header_height = legend.last().map_or(0, |place| place.1) + LINE_HEIGHT / 2;
    let panel_height = 430 + 8 * families.len().saturating_sub(8) as i32;
    let footer = Vec::from_iter(report.caption().into_iter().chain([KEY.into()]));
    let height = header_height + panel_height + LINE_HEIGHT * footer.len() as i32 + MARGIN / 2;

    let draw = |root: Area<'_>| -> Drawn {
        root.fill(&BACKGROUND)?;
        let title = format!("Ratio against speed on {}", report.corpus_name);
        root.draw_text(&title, &(FONT, 22).into_font().color(&INK), (MARGIN, MARGIN))?;
        let style = (FONT, 15).into_font().color(&INK).pos(Pos::new(HPos::Left, VPos::Center));
        for (family, &(x, y)) in families.iter().zip(&legend) {
            family.draw_dot(&root, (x + DOT, y))?;
            root.draw_text(family.name, &style, (x + 4 * DOT, y))?;
        }
        let (panels, below) = root.split_vertically(header_height).1.split_vertically(panel_height);
        for (area, direction) in panels.split_evenly((1, 2)).iter().zip(Direction::BOTH) {
            panel(&root, area, report, &families, direction)?;
        }
        for (line, top) in footer.iter().zip((0..).step_by(LINE_HEIGHT as usize)) {
            below.draw_text(line, &style, (MARGIN, top + LINE_HEIGHT / 2))?;
        }
        root.present()
    };
    let mut svg = String::new();
    let drawn =
        draw(SVGBackend::with_string(&mut svg, (WIDTH as u32, height as u32)).into_drawing_area());
    drawn.map(|()| svg).map_err(|error| Error::new(ErrorKind::Io, error))
}

fn panel(
    root: &Area<'_>,
    area: &Area<'_>,
    report: &Report,
    families: &[Family<'_>],
    direction: Direction,
) -> Drawn {
    let rows = &report.rows;
    let points =
        Vec::from_iter(rows.iter().map(|row| (row.speed(direction).median, row.sizes.ratio())));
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
        .x_desc(format!("{}, MB/s", direction.noun()))
        .y_desc("ratio")
        .y_labels(8)
        .draw()?;

    let pixel = |speed: f64, ratio: f64| chart.backend_coord(&(speed.log10(), ratio));
    let dots = Vec::from_iter(points.iter().map(|&(speed, ratio)| pixel(speed, ratio)));
    let (x, y) = chart.plotting_area().get_pixel_range();
    let mut layout =
        Layout::new(Rect { left: x.start, top: y.start, right: x.end, bottom: y.end }, &dots);
    let mut draw_line = |points: Vec<Point>, style: ShapeStyle| {
        layout.add_line(&points);
        root.draw(&PathElement::new(points, style))
    };

    let on_front = rows.iter().zip(&dots).filter(|(row, _)| report.is_on_front(row, direction));
    let mut front = Vec::from_iter(on_front.map(|(_, &dot)| dot));
    front.sort_unstable();
    draw_line(front, INK.mix(0.15).stroke_width(3))?;
    for family in families {
        draw_line(
            family.rows.iter().map(|&row| dots[row]).collect(),
            family.colour.mix(0.7).into(),
        )?;
        for &row in &family.rows {
            let ends =
                rows[row].speed(direction).quartiles.map(|speed| pixel(speed, points[row].1));
            draw_line(ends.into(), family.colour.stroke_width(2))?;
        }
    }

    for family in families {
        // Thin letters need a darker shade than a dot does.
        let RGBColor(red, green, blue) = family.colour;
        let shade = RGBColor(red / 4 * 3, green / 4 * 3, blue / 4 * 3);
        let style = (FONT, 15).into_font().color(&shade).pos(Pos::new(HPos::Center, VPos::Center));
        for row in family.labelled_rows() {
            let name = rows[row].identity.name();
            // If there is no room for a label, the legend still identifies the dot's family.
            let Some(label) = layout.place(dots[row], name.chars().count()) else { continue };
            let Rect { left, top, right, bottom } = label.place;
            // Hide the grid lines behind the label.
            root.draw(&Rectangle::new([(left, top), (right, bottom)], BACKGROUND.filled()))?;
            root.draw_text(&name, &style, label.place.center())?;
            if let Some(leader) = label.leader {
                root.draw(&PathElement::new(leader, INK.mix(0.35)))?;
            }
        }
        family.rows.iter().try_for_each(|&row| family.draw_dot(root, dots[row]))?;
    }
    Ok(())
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
