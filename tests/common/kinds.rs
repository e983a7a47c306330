//! Made-up data of the kinds that have filters. The golden archives depend on these exact bytes.

/// Pseudo-random numbers, by another rule than the tests' noise has.
fn numbers(seed: u32) -> impl Iterator<Item = u32> {
    let next = |state: &u32| Some(state.wrapping_mul(1664525).wrapping_add(1013904223));
    std::iter::successors(Some(seed), next).skip(2).map(|state| state >> 16)
}

/// `count` calls of a few functions in x86-64, each after the address of some data is loaded.
pub fn x86_code(count: usize) -> Vec<u8> {
    let mut code = Vec::new();
    for number in numbers(1).take(count) {
        code.extend(&[0x01, 0x06, 0x31, 0xC0, 0x50, 0x90][..2 + number as usize % 5]);
        for (start, target) in [(&[0x48, 0x8D, 0x3D][..], 900_000), (&[0xE8], -70_000)] {
            code.extend(start);
            let target = target + 320 * (number >> 8 & 3) as i32;
            code.extend((target - (code.len() + 4) as i32).to_le_bytes());
        }
    }
    code
}

/// The same in ARM64.
pub fn arm64_code(count: usize) -> Vec<u8> {
    let mut words: Vec<u32> = Vec::new();
    for number in numbers(2).take(count) {
        words.extend(&[0xAA13_03E0, 0xF940_0261, 0x5280_0002][..number as usize % 4]);
        let pages = 900 + (number >> 4 & 3) - words.len() as u32 / 1024;
        words.push(0x9000_0000 | (pages & 3) << 29 | pages >> 2 << 5);
        let target = 77_777 * (number >> 8 & 3);
        words.push(0x9400_0000 | target.wrapping_sub(words.len() as u32) & 0x03FF_FFFF);
    }
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// `count` records of `fields` numbers of `width` bytes. Each number drifts upwards.
pub fn series(count: usize, fields: usize, width: usize) -> Vec<u8> {
    let mut values =
        Vec::from_iter(numbers(3).take(fields).map(|number| u64::from(number) * 0x1_0305_0709));
    let mut bytes = Vec::new();
    for (index, step) in numbers(4).take(count * fields).enumerate() {
        values[index % fields] += u64::from(step % 4) + 37 * (width as u64 - 1);
        bytes.extend(&values[index % fields].to_le_bytes()[..width]);
    }
    bytes
}
