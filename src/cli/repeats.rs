//! Turns hundreds of similar messages into a few examples and a count.

/// This many messages of a group are shown immediately.
const SHOWN: usize = 5;
/// The rest are shown at the end, unless the group has more than this many.
const MAX_SHOWN: usize = 50;
/// Messages that would start a group after this many are always shown.
const MAX_GROUPS: usize = 50;

#[derive(Default)]
pub struct Repeats(Vec<MessageGroup>);

struct MessageGroup {
    message: String,
    count: usize,
    held: Vec<String>,
}

impl Repeats {
    /// Returns `line` if it is to be shown now. It is grouped by `message`, up to any parenthesis.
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
