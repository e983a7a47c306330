//! Finds a place for each label that no other label, no dot and no line touches.

/// A position `(x, y)`, in pixels.
pub type Point = (i32, i32);

/// The width allowed for each letter of a label. It is generous, since the viewer chooses the font.
pub const LETTER_WIDTH: i32 = 8;
const LABEL_HEIGHT: i32 = 16;
/// The radius of a dot.
pub const DOT: i32 = 4;

#[derive(Clone, Copy, Debug)]
pub struct Rect {
    pub left: i32,
    pub top: i32,
    pub right: i32,
    pub bottom: i32,
}

impl Rect {
    fn around((x, y): Point, half_width: i32, half_height: i32) -> Rect {
        Rect {
            left: x - half_width,
            top: y - half_height,
            right: x + half_width,
            bottom: y + half_height,
        }
    }

    pub fn center(self) -> Point {
        ((self.left + self.right) / 2, (self.top + self.bottom) / 2)
    }

    fn overlaps(self, other: Rect) -> bool {
        let overlaps_across = self.left < other.right && other.left < self.right;
        overlaps_across && self.top < other.bottom && other.top < self.bottom
    }

    fn holds(self, other: Rect) -> bool {
        let holds_across = self.left <= other.left && other.right <= self.right;
        holds_across && self.top <= other.top && other.bottom <= self.bottom
    }

    /// Whether a line segment passes through this rectangle, or within a pixel of it.
    fn is_crossed_by(self, [from, to]: [Point; 2]) -> bool {
        let around_line = Rect {
            left: from.0.min(to.0) - 1,
            top: from.1.min(to.1) - 1,
            right: from.0.max(to.0) + 1,
            bottom: from.1.max(to.1) + 1,
        };
        let side_of = |(x, y): Point| {
            ((to.0 - from.0) * (y - from.1) - (to.1 - from.1) * (x - from.0)).signum()
        };
        let sides = [self.left - 1, self.right + 1]
            .map(|x| [self.top - 1, self.bottom + 1].map(|y| side_of((x, y))));
        let is_on_one_side = sides.as_flattened().iter().sum::<i32>().abs() == 4;
        self.overlaps(around_line) && !is_on_one_side
    }
}

pub struct Label {
    pub place: Rect,
    /// The line from the dot, if the label is not right beside it.
    pub leader: Option<[Point; 2]>,
}

/// What has been drawn in one panel.
pub struct Layout {
    bounds: Rect,
    dots: Vec<Rect>,
    lines: Vec<[Point; 2]>,
    labels: Vec<Rect>,
}

impl Layout {
    pub fn new(bounds: Rect, dots: &[Point]) -> Layout {
        let dots = dots.iter().map(|&dot| Rect::around(dot, DOT + 1, DOT + 1)).collect();
        Layout { bounds, dots, lines: Vec::new(), labels: Vec::new() }
    }

    /// Records a line that labels must avoid. All lines must be added before the first label is
    /// placed.
    pub fn add_line(&mut self, points: &[Point]) {
        self.lines.extend(points.array_windows());
    }

    /// The nearest free place for a label of so many `letters`, if there is any.
    pub fn place(&mut self, dot @ (x, y): Point, letters: usize) -> Option<Label> {
        // In order of preference: along an axis, slightly slanted, and diagonal.
        const DIRECTIONS: [[Point; 4]; 4] = [
            [(2, 0), (-2, 0), (0, -2), (0, 2)],
            [(2, -1), (2, 1), (-2, -1), (-2, 1)],
            [(1, -2), (1, 2), (-1, -2), (-1, 2)],
            [(2, -2), (2, 2), (-2, -2), (-2, 2)],
        ];
        let half_width = letters as i32 * LETTER_WIDTH / 2 + 1;
        let half_height = LABEL_HEIGHT / 2;
        let label_at = |gap: i32, (right, down): Point| {
            let center = (x + right * (half_width + gap) / 2, y + down * (half_height + gap) / 2);
            let place = Rect::around(center, half_width, half_height);
            let nearest = (
                x.clamp(place.left - 2, place.right + 2),
                y.clamp(place.top - 2, place.bottom + 2),
            );
            let is_far = (nearest.0 - x).abs().max((nearest.1 - y).abs()) > 2 * DOT;
            Label { place, leader: is_far.then_some([dot, nearest]) }
        };
        let ring =
            |gap| DIRECTIONS.as_flattened().iter().map(move |&direction| label_at(gap, direction));
        let label = (DOT + 2..400).step_by(4).flat_map(ring).find(|label| self.is_free(label))?;
        self.labels.push(label.place);
        self.lines.extend(label.leader);
        Some(label)
    }

    fn is_free(&self, &Label { place, leader }: &Label) -> bool {
        self.bounds.holds(place)
            && !self.dots.iter().chain(&self.labels).any(|other| other.overlaps(place))
            && !self.lines.iter().any(|&line| place.is_crossed_by(line))
            && !leader
                .is_some_and(|leader| self.labels.iter().any(|other| other.is_crossed_by(leader)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_line_crosses_a_label_and_no_two_overlap() {
        let mut rng = fastrand::Rng::with_seed(1);
        let dots = Vec::from_iter((0..36).map(|n| (40 + 9 * n + rng.i32(0..9), rng.i32(150..260))));
        let mut layout = Layout::new(Rect { left: 0, top: 0, right: 460, bottom: 400 }, &dots);
        dots.chunks(9).for_each(|family| layout.add_line(family));
        let placed = dots.iter().step_by(3).filter_map(|&dot| layout.place(dot, 7)).count();
        assert_eq!(placed, 12);
        for (index, label) in layout.labels.iter().enumerate() {
            assert!(!layout.labels[..index].iter().any(|other| other.overlaps(*label)));
            for [from, to] in &layout.lines {
                let along = |step: i32| {
                    (from.0 + (to.0 - from.0) * step / 500, from.1 + (to.1 - from.1) * step / 500)
                };
                assert!(!(0..=500).any(|step| label.overlaps(Rect::around(along(step), 0, 0))));
            }
        }
    }
}
