//! Turns hundreds of similar messages into a few examples and a count.

/// This many messages of a group are shown immediately.
const SHOWN: usize = 5;
/// A group's other messages are held back, and shown at the end. If the group has more than this
/// many in all, only their count is shown.
const MAX_SHOWN: usize = 50;
/// The most groups to track. Beyond that, a message that fits no group is always shown.
const MAX_GROUPS: usize = 50;

#[derive(Default)]
pub struct Repeats(Vec<MessageGroup>);

struct MessageGroup {
    message: String,
    count: usize,
    held: Vec<String>,
}

impl Repeats {
    /// Returns `line` if it is to be shown now, and otherwise holds it back or counts it. Lines are
    /// in the same group if their `message` is the same, up to any opening parenthesis.
    pub fn admit(&mut self, message: &str, line: String) -> Option<String> {
        let message = message.split(" (").next().unwrap_or_default();
        let Some(group) = self.0.iter_mut().find(|group| group.message == message) else {
            if self.0.len() < MAX_GROUPS {
                self.0.push(MessageGroup { message: message.into(), count: 1, held: Vec::new() });
            }
            return Some(line);
        };
        group.count += 1;
        if group.count <= SHOWN {
            return Some(line);
        }
        if group.count <= MAX_SHOWN {
            group.held.push(line);
        }
        None
    }

    /// The lines that were held back, or a count for each group that has too many.
    pub fn take_rest(&mut self) -> impl Iterator<Item = String> + use<> {
        std::mem::take(&mut self.0).into_iter().flat_map(|MessageGroup { message, count, held }| {
            match count {
                ..=MAX_SHOWN => held,
                _ => vec![format!("{} more like these: {message}; -v shows all", count - SHOWN)],
            }
        })
    }
}
