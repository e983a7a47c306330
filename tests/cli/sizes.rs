//! What takes the room: stored sizes in `list`, `info --sizes`, `history` and the library.

use serde_json::Value;

use crate::common::*;

fn json_lines(ran: Ran) -> Vec<Value> {
    ran.ok().lines().iter().map(|line| line.parse().unwrap()).collect()
}

fn numbers(rows: &[Value], key: &str) -> Vec<u64> {
    rows.iter().map(|row| row[key].as_u64().unwrap()).collect()
}

fn tree() -> Sandbox {
    let dir = Sandbox::new();
    (0..200).for_each(|n| dir.write(format!("t/text/{n}.TXT"), prose(n, 3000)));
    dir.write("t/images/deep/a.jpg", noise(1, 300_000));
    dir.write("t/.hidden", "x");
    dir
}

#[test]
fn stored_sizes_add_up_to_the_archive_in_every_format() {
    let dir = tree();
    for (name, flags) in
        [("a.stook", ""), ("b.stook", "--solid"), ("a.zip", ""), ("a.tar", ""), ("a.tar.gz", "")]
    {
        dir.run(&format!("create {name} t {flags}")).ok();
        let sizes = numbers(&json_lines(dir.run(&format!("list --json {name}"))), "stored_size");
        let missing = dir.stat(name).len() - sizes.iter().sum::<u64>();
        assert!(missing < 300, "{name}: {missing}");
        assert_eq!(
            numbers(&json_lines(dir.pipe(&dir.read(name), "list --json -")), "stored_size"),
            sizes
        );
        let archive = stook::Archive::open(dir.path(name)).unwrap();
        assert!(archive.members().map(|member| member.stored_size().unwrap()).eq(sizes), "{name}");
        let is_estimate =
            dir.run(&format!("info --sizes {name}")).ok().text().contains("estimates");
        assert_eq!(is_estimate, !["a.stook", "a.zip"].contains(&name), "{name}");
    }
    let image =
        |name| stook::Archive::open(dir.path(name)).unwrap().find("t/images/deep/a.jpg").unwrap();
    assert!((300_000..300_400).contains(&image("a.stook").stored_size().unwrap()));
    assert!(image("a.stook") == image("b.stook"));
}

#[test]
fn info_shows_directories_and_extensions_with_the_largest_first() {
    let dir = tree();
    dir.write("t/twin.jpg", noise(1, 300_000));
    dir.run("create a.stook t --dedup").ok();
    let sizes = &json_lines(dir.run("info --sizes --json a.stook"))[0]["sizes"];
    let column = |table: &str, key: &str| {
        Value::from_iter(sizes[table].as_array().unwrap().iter().map(|row| row[key].clone()))
    };
    assert_eq!(
        column("directories", "path"),
        Value::from_iter(["t", "t/images", "t/images/deep", "t/text"])
    );
    assert_eq!(column("extensions", "extension"), Value::from_iter([".jpg", ".txt", ""]));
    assert_eq!(column("extensions", "original_bytes"), Value::from_iter([600_000, 600_000, 1]));
    // The twin's contents count once.
    assert!(sizes["extensions"][0]["stored_bytes"].as_u64() < Some(301_000));
    assert!(dir.run("info --sizes a.stook").ok().text().contains("600.00 kB        200  .txt\n"));
}

#[test]
fn history_has_what_each_version_has_added_to_the_file() {
    let dir = Sandbox::new();
    let mut large = noise(1, 1 << 20);
    let mut lens = vec![0];
    for night in 0..3 {
        large[500_000] = night;
        dir.write("t/large", &large);
        dir.write("t/small", vec![night; 1 + usize::from(night)]);
        dir.run("add --sync a.stook t --parity 1").ok();
        lens.push(dir.stat("a.stook").len());
    }
    let growth = Vec::from_iter(lens.windows(2).map(|pair| pair[1] - pair[0]));
    assert_eq!(numbers(&json_lines(dir.run("history --json a.stook")), "stored_bytes"), growth);
    let piped = dir.pipe(&dir.read("a.stook"), "history --json -");
    assert_eq!(numbers(&json_lines(piped), "stored_bytes"), growth);
    let of_large = numbers(&json_lines(dir.run("history --json a.stook t/large")), "stored_bytes");
    assert!(of_large[0] > 1 << 20 && (8000..70_000).contains(&of_large[2]), "{of_large:?}");
    assert!(dir.run("history a.stook").ok().lines()[0].ends_with("size      stored"));
}
