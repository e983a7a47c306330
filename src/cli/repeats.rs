//! Turns hundreds of like messages into a few and a count.

/// So many of a group are shown at once.
const SHOWN: usize = 5;
/// The rest wait for the end. They are shown then, unless there are more than so many in all.
const MOST: usize = 50;

#[derive(Default)]
pub struct Repeats(Vec<MessageGroup>);

struct MessageGroup {
    message: String,
    count: usize,
    held: Vec<String>,
}

impl Repeats {
    /// Gives `line` back if it is to be shown now. Figures in its `message` do not set it apart.
    pub fn admit(&mut self, message: &str, line: String) -> Option<String> {
        let message = message.split(" (").next().unwrap_or_default();
        let index = self.0.iter().take(MOST).position(|group| group.message == message);
        let Some(group) = index.map(|index| &mut self.0[index]) else {
            if self.0.len() < MOST {
                self.0.push(MessageGroup { message: message.into(), count: 1, held: Vec::new() });
            }
            return Some(line);
        };
        group.count += 1;
        if group.count <= SHOWN {
            return Some(line);
        }
        if group.count <= MOST {
            group.held.push(line);
        }
        None
    }

    /// The lines that have waited.
    pub fn take_rest(&mut self) -> impl Iterator<Item = String> + use<> {
        std::mem::take(&mut self.0).into_iter().flat_map(|MessageGroup { message, count, held }| {
            match count {
                ..=MOST => held,
                _ => vec![format!("{} more like these: {message}; -v shows all", count - SHOWN)],
            }
        })
    }
}
