//! `stook bench`. Nothing here asserts a speed.

use serde_json::Value;

use crate::common::*;

fn json(dir: &Sandbox, args: &str) -> Value {
    serde_json::from_slice(&dir.run(&format!("bench --time 0 --json {args}")).ok().stdout).unwrap()
}

#[test]
fn every_codec_has_the_size_that_create_gives_it() {
    let dir = Sandbox::new();
    dir.write("text", prose(1, 200_000));
    assert_eq!(json(&dir, "text")["results"].as_array().unwrap().len(), codecs().len() - 2);
    let report = json(&dir, &format!("text -c {}", codecs().join(",")));
    let results = report["results"].as_array().unwrap();
    assert_eq!(
        results.iter().map(|result| result["codec"].as_str().unwrap()).collect::<Vec<_>>(),
        codecs()
    );
    for (result, codec) in results.iter().zip(codecs()) {
        let archive = dir.run(&format!("create - text -c {codec}")).ok().stdout.len() as u64;
        assert!(
            (1..600).contains(&(archive - result["output_bytes"].as_u64().unwrap())),
            "{codec}"
        );
        assert!(result["input_bytes"] == 200_000 && result["compress_mb_s"].as_f64() > Some(0.0));
    }
    assert!(report["cpu"].is_string() && results.iter().any(|result| result["unbeaten"] == true));
}

#[test]
fn sweeps_classic_formats_and_rows_for_files() {
    let dir = Sandbox::new();
    dir.write("t/a", "abab".repeat(500));
    dir.write("t/empty", "");
    let report = json(
        &dir,
        "t -j2 --per-file -c lzw:9..10,Z:12,classic-lz78,z78,huf,lzwzip,lab-lzw,lab-rle",
    );
    assert_eq!(
        (&report["results"][1]["codec"], &report["corpus"]["entropy_bits_per_byte"]),
        (&"lzw:10".into(), &1.0.into())
    );
    let packed = dir.run("compress -F Z -b 12 t/a -o -").ok().stdout.len();
    assert_eq!(report["results"][2]["files"][0]["output_bytes"], packed);
    let mean = report["results"][2]["mean_saved_percent"].as_f64().unwrap();
    assert!((mean - 100.0 * (1.0 - packed as f64 / 2000.0)).abs() < 1e-9);
}

#[test]
fn tables_csv_and_plot() {
    let dir = Sandbox::new();
    dir.write("=SUM(1,2)", "aaaaaaaaaa");
    dir.write("a|b", "aaaaaaaaaa");
    let bench = |flags: &str| {
        dir.run(&format!("bench --time 0 -c rle,store --per-file . {flags}")).ok().text()
    };
    assert!(bench("--csv").contains("\nrle,\"'=SUM(1,2)\",10,2,5.000,80.0,1.600,"));
    assert!(bench("--markdown").contains("\n| a\\|b      |    10 |      2 |"));
    assert!(bench("--plot p.svg").contains("\nrle         4  5.000     80.0      1.600"));
    let svg = String::from_utf8(dir.read("p.svg")).unwrap();
    // It is in the legend, and in each panel.
    assert!(svg.starts_with("<svg") && svg.matches("\nstore\n").count() == 3);
    assert!(svg.contains("Ratio against speed on work"));
}

#[test]
fn a_large_corpus_is_sampled_evenly_and_says_so() {
    let dir = Sandbox::new();
    dir.write("t/1", vec![0; 1 << 20]);
    dir.write("t/2", noise(1, 1 << 20));
    let report = json(&dir, "t -c rle --limit 64K");
    assert_eq!(
        (&report["corpus"]["sampled_from_bytes"], &report["corpus"]["bytes"]),
        (&(2 << 20).into(), &(64 << 10).into())
    );
    assert!((report["results"][0]["ratio"].as_f64().unwrap() - 2.0).abs() < 0.1);
    let text = dir.run("bench --time 0 t -c rle --limit 64K").ok().text();
    assert!(text.starts_with("An even sample") && text.contains("A sample understates ratios"));
}

#[test]
fn bad_input_gets_a_clear_message() {
    let mut dir = Sandbox::new();
    dir.write("empty/file", "");
    dir.write("t/open", "text");
    dir.write("t/secret", "text");
    dir.chmod("t/secret", 0);
    dir.drop_root();
    dir.run("bench empty").fails("empty: the corpus is empty");
    dir.run("bench missing").fails("missing: No such file");
    dir.run("bench t -c store --time 0").exits(3).says("t/secret: skipped: Permission denied");
    dir.run("bench t -c lzww").exits(2).says("did you mean 'lzw'").says("huffman, rle").says("z78");
    dir.run("bench t -c lzw:8..12").exits(2).says("from 9 to 16");
}

#[test]
fn solid_sizes_are_those_of_an_archive() {
    let dir = Sandbox::new();
    (0..50).for_each(|n| dir.write(format!("t/{n}"), prose(n, 2000)));
    let report: serde_json::Value =
        dir.run("bench t -c sheaf --solid --json --time 0").ok().text().parse().unwrap();
    let archive = dir.run("create - t --solid").ok().stdout;
    let payload_len = u32::from_le_bytes(*archive[28..].first_chunk().unwrap());
    assert_eq!(report["results"][0]["output_bytes"], payload_len - 8);
    dir.run("bench t -c Z --solid").exits(2).says("cannot be solid");
}

#[test]
fn other_formats_and_levels_each_have_their_level_their_memory_and_their_library() {
    let dir = Sandbox::new();
    dir.write("text", prose(1, 30_000));
    let report = json(&dir, "text --levels -c xz:1,bzip2,gzip,ppmd,zstd,Z,rle");
    let results = report["results"].as_array().unwrap();
    let levels = Value::from_iter(results.iter().map(|result| result["level"].clone()));
    assert_eq!(levels, serde_json::json!([1, 2, 3, 4, 5, 6, 7, 8, 9, 1, 9, 6, 5, 3, 16, null]));
    assert!(results[6]["codec"] == "stook:7" && results[13]["codec"] == "zstd");
    assert!(results.iter().all(|result| result["peak_bytes"].is_u64()));
    assert!(results[9]["peak_bytes"].as_u64() > Some(1 << 20), "xz clears its hash table");
    assert!(report["versions"].as_object().unwrap().values().all(Value::is_string));
    let payload = dir.run("create - text -7").ok().stdout;
    assert_eq!(
        results[6]["output_bytes"],
        u32::from_le_bytes(*payload[28..].first_chunk().unwrap()) - 8
    );

    let text = dir.run("bench text --time 0 -c gzip,lzw-trained").ok().text();
    assert!(text.contains("\ngzip:6 ") && text.contains(", zlib-rs 0."), "{text}");
    let csv = dir.run("bench text --time 0 -c gzip --csv").ok().lines();
    assert!(csv[0].ends_with(",level,peak_bytes") && csv[1].rsplit(',').nth(1) == Some("6"));
    dir.run("bench text -c gzip:0").exits(2).says("from 1 to 9");
}

#[test]
fn a_command_is_measured_and_one_that_goes_wrong_costs_only_its_row() {
    let dir = Sandbox::new();
    dir.write("t/$(touch ran); x", prose(1, 200_000));
    let ran = dir
        .sh("$STOOK bench t --time 0 --json -c rle --command swap:2 'tr ab ba' 'tr ab ba' \
            --command fails 'echo no such option >&2; exit 7' cat --command wrong cat 'tr a b' \
            --command floods yes cat --command short cat 'head -c 9'")
        .exits(1)
        .says("fails: its command to encode failed (exit status: 7): no such option")
        .says("wrong failed its round trip on t/")
        .says("floods: its command to encode wrote over")
        .says("short failed its round trip")
        .says("swap:2's times include starting it");
    let report: Value = ran.text().parse().unwrap();
    let [_, swap] = &report["results"].as_array().unwrap()[..] else { panic!("{report}") };
    assert!(swap["codec"] == "swap:2" && swap["level"] == 2 && swap["output_bytes"] == 200_000);
    assert!(swap["compress_start_seconds"].is_f64() && swap["peak_bytes"].is_u64());
    assert!(!dir.has("ran"));
}

#[test]
fn a_sweep_is_labelled_at_its_ends_and_named_in_the_legend() {
    let dir = Sandbox::new();
    dir.write("text", prose(1, 20_000));
    dir.run("bench text --time 0 -c lzw:12,lzw:9..11,rle --plot p.svg").ok();
    let svg = String::from_utf8(dir.read("p.svg")).unwrap();
    let counts = ["lzw", "lzw:9", "lzw:10", "lzw:12"]
        .map(|name| svg.matches(&format!("\n{name}\n")).count());
    assert_eq!(counts, [1, 2, 0, 2]);
}
