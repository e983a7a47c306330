//! The empirical entropy of a corpus.

/// The entropies of orders 0, 1 and 2, in bits per byte. Order n predicts each byte from the n
/// bytes before it, so the first n bytes do not count.
pub fn entropies(bytes: &[u8]) -> [f64; 3] {
    [0, 1, 2].map(|order| entropy(bytes, order))
}

fn entropy(bytes: &[u8], order: usize) -> f64 {
    let contexts = 1 << (8 * order);
    // For each context that occurs, how often each byte follows it.
    let mut counts: Vec<Option<Box<[u64; 256]>>> = vec![None; contexts];
    let mut context = 0;
    for (place, &byte) in bytes.iter().enumerate() {
        if place >= order {
            counts[context].get_or_insert_with(|| Box::new([0; 256]))[usize::from(byte)] += 1;
        }
        context = (context << 8 | usize::from(byte)) & (contexts - 1);
    }
    let bits_in_context = |counts: &[u64; 256]| -> f64 {
        let total = counts.iter().sum::<u64>() as f64;
        let occurring = counts.iter().filter(|&&count| count > 0).map(|&count| count as f64);
        occurring.map(|count| count * (total / count).log2()).sum()
    };
    let bits = counts.iter().flatten().fold(0.0, |bits, counts| bits + bits_in_context(counts));
    bits / bytes.len().saturating_sub(order).max(1) as f64
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::codec::testing::prose;

    /// The joint entropy of strings that all have the same length.
    fn joint<'a>(strings: impl ExactSizeIterator<Item = &'a [u8]>) -> f64 {
        let total = strings.len() as f64;
        let mut counts: HashMap<&[u8], f64> = HashMap::new();
        strings.for_each(|string| *counts.entry(string).or_default() += 1.0);
        -counts.values().map(|count| count / total * (count / total).ln()).sum::<f64>() / 2f64.ln()
    }

    #[test]
    fn each_agrees_with_the_chain_rule() {
        let text = prose(1, 20_000);
        for (order, found) in entropies(&text).into_iter().enumerate() {
            let strings = text.windows(order + 1);
            let expected = joint(strings.clone()) - joint(strings.map(|string| &string[..order]));
            assert!((found - expected).abs() < 1e-9, "order {order}: {found} against {expected}");
        }
        assert_eq!(entropies(b"abababab"), [1.0, 0.0, 0.0]);
        assert_eq!(entropies(b"a"), [0.0; 3]);
    }
}
