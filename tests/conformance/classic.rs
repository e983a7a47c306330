//! The classic formats' real files, and ncompress and gzip.

use crate::common::*;
use crate::with_samples;

/// Checks that a sample decodes to `original`, and with `encode` flags that it encodes back.
#[track_caller]
fn sample(dir: &Sandbox, packed: &str, original: &str, encode: Option<&str>) {
    assert!(
        dir.run(&format!("decompress s/{packed} -o -")).ok().stdout
            == dir.read(format!("s/{original}")),
        "{packed}"
    );
    if let Some(flags) = encode {
        assert!(
            dir.run(&format!("compress s/{original} -o - {flags}")).ok().stdout
                == dir.read(format!("s/{packed}")),
            "{packed}"
        );
    }
}

#[test]
#[ignore = "needs the samples"]
fn lz78() {
    let dir = with_samples();
    sample(&dir, "lz78/test1comp.lz78", "lz78/test1.txt", Some("-F lz78 -b 4"));
    sample(&dir, "lz78/test1comp_max2.lz78", "lz78/test1.txt", Some("-F lz78 -b 2"));
    sample(&dir, "lz78/test2comp_max2.lz78", "lz78/test2.txt", Some("-F lz78 -b 2"));
    sample(&dir, "lz78/test2comp.lz78", "lz78/test2.txt", None);
    let bible = dir.run("decompress s/lz78/bibbia_prefix_max20.lz78 -o -").ok().stdout;
    assert_eq!(bible.len(), 132_856);
    assert!(
        dir.pipe(&bible, "compress -F lz78 -b 20").ok().stdout
            == dir.read("s/lz78/bibbia_prefix_max20.lz78")
    );
    dir.run("decompress s/lz78/bad/test1_junk_tail.bin -o out").fails("test1_junk_tail.bin: ");
    assert!(!dir.has("out"));
}

#[test]
#[ignore = "needs the samples"]
fn z78_and_its_table() {
    let dir = with_samples();
    for (name, original, packed) in [
        ("constituicao1988.txt", 637, 348),
        ("KoreanDic.html", 113, 64),
        ("os_lusiadas.txt", 337, 191),
        ("russian.txt", 100, 58),
        ("53489-0.txt", 167, 97),
        ("geshukunin.txt", 439, 259),
        ("pg1513.txt", 166, 99),
        ("pg345.txt", 862, 560),
        ("pg14765.txt", 89, 59),
        ("greek.txt", 78, 52),
    ] {
        sample(&dir, &format!("z78/{name}.z78"), &format!("z78/{name}"), Some("-F z78"));
        let report =
            dir.run(&format!("bench --time 0 --json --per-file -c z78 s/z78/{name}")).ok().stdout;
        let file = &serde_json::from_slice::<serde_json::Value>(&report).unwrap()["results"][0]["files"]
            [0];
        assert_eq!(
            ["input_bytes", "output_bytes"].map(|key| file[key].as_u64().unwrap().div_ceil(1024)),
            [original, packed]
        );
    }
}

#[test]
#[ignore = "needs the samples"]
fn lzwzip_and_its_traces() {
    let dir = with_samples();
    sample(&dir, "lzwzip/KRecerpt.txt.lzw", "lzwzip/KRecerpt.txt", Some("-F lzwzip"));
    dir.run("as lzwzip -p -i s/lzwzip/KRecerpt.txt").ok().says("Achieved compression of 25.41%");
    for (name, tag, flags) in [
        ("hamlet.txt", "b9", "-b 9"),
        ("hamlet.txt", "b12", "-b 12"),
        ("hamlet.txt", "b16", "-b 16"),
        ("evil_like.bin", "b16", "-b 16"),
        ("evil_like.bin", "b16n", "-b 16 -n"),
        ("full_clear.bin", "b10", "-b 10"),
    ] {
        sample(&dir, &format!("lzwzip/{name}.{tag}.lzw"), &format!("lzwzip/{name}"), None);
        let ran = dir.run(&format!("as lzwzip -v -p {flags} -i s/lzwzip/{name}")).ok();
        assert!(ran.stdout == dir.read(format!("s/lzwzip/{name}.{tag}.lzw")), "{name} {tag}");
        assert_eq!(ran.stderr.as_bytes(), dir.read(format!("s/lzwzip/{name}.{tag}.stderr")));
    }
}

#[test]
#[ignore = "needs the samples"]
fn huf() {
    let dir = with_samples();
    for name in
        ["ababcab.txt", "fibonacci.txt", "short.txt", "empty.txt", "large.txt", "bender.jpg"]
    {
        sample(&dir, &format!("huf/{name}.huf"), &format!("huf/{name}"), Some("-F huf"));
    }
    for (name, dialect) in [
        ("bender.jpg", "signed"),
        ("bender.jpg", "signed.nospace"),
        ("ababcab.txt", "nospace"),
        ("short.txt", "nospace"),
        ("short.txt", "fifo"),
    ] {
        sample(&dir, &format!("huf/{name}.{dialect}.huf"), &format!("huf/{name}"), None);
    }
    let secret = dir
        .run("decompress s/huf/secretmessage.txt.fifo.unsorted.huf -o -")
        .ok()
        .says("fifo")
        .text();
    assert!(secret.contains(" you "), "{secret}");
}

#[test]
#[ignore = "needs the samples"]
fn lab_archives() {
    let dir = with_samples();
    for (sample, mode) in [
        ("lab-lzw/CSE.lzw", "-c"),
        ("lab-lzw/Windows.lzw", "-c"),
        ("lab-lzw/lena.lzw", "-c"),
        ("lab-lzw/Win+CSE+lena.lzw", "-c"),
        ("lab-lzw/output.lzw", "-c"),
        ("lab-rle/output_enhancement.lzw", "-RLEC"),
    ] {
        let archive = dir.read(format!("s/{sample}"));
        let header =
            String::from_utf8_lossy(&archive[..memchr::memmem::find(&archive, b"\n\n").unwrap()]);
        dir.run(&format!("extract -f s/{sample} -C out")).ok();
        for stored in header.lines() {
            let leaf = stored.rsplit(['\\', '/']).next().unwrap();
            let folder = if dir.has(&format!("s/lab-lzw/{leaf}")) { "lab-lzw" } else { "lab-rle" };
            let original = dir.read(format!("s/{folder}/{leaf}"));
            assert!(
                dir.read(format!("out/{}", stored.replace('\\', "/"))) == original,
                "{sample} {stored}"
            );
            dir.write(stored, original);
        }
        dir.run(&format!("as lzw {mode} again {header}")).ok();
        assert!(dir.read("again") == archive, "{sample}");
    }
    for sample in ["web_extra_end", "web_no_flush"] {
        let cat =
            |member: &str| dir.run(&format!("cat s/lab-lzw/{sample}.lzw *{member}")).ok().stdout;
        assert!(
            ["CSE.txt", "Windows.txt"]
                .iter()
                .all(|name| cat(name) == dir.read(format!("s/lab-lzw/{name}")))
        );
        dir.write("web.bmp", cat("web.bmp"));
        assert!(dir.sh("git hash-object --no-filters web.bmp").ok().text().starts_with("ee4a7fab"));
    }
}

#[test]
#[ignore = "needs the samples"]
fn z_samples_have_their_expected_hashes() {
    let dir = with_samples();
    let table = String::from_utf8(dir.read("s/Z/EXPECTED.tsv")).unwrap();
    assert_eq!(table.lines().count(), 31);
    for row in table.lines().skip(1) {
        let [name, len, hash] = row.split('\t').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let digest =
            dir.sh(&format!("$STOOK decompress -f s/Z/{name} -o out && sha256sum out")).ok().text();
        assert_eq!(
            (dir.stat("out").len().to_string().as_str(), &digest[..64]),
            (len, hash),
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs the samples, ncompress and gzip"]
fn z_is_exchanged_with_compress_and_gzip() {
    let dir = with_samples();
    dir.sh("cat s/corpora/calgary/* s/corpora/canterbury-artificial/* > mixed").ok();
    for bits in 10..=16 {
        dir.sh(&format!("$STOOK compress -F Z -b {bits} < mixed > ours.Z && compress -b {bits} < mixed > theirs.Z")).ok();
        for reader in ["gzip -d < ours.Z", "compress -d < ours.Z", "$STOOK decompress < theirs.Z"] {
            assert!(dir.sh(reader).ok().stdout == dir.read("mixed"), "{reader} at {bits} bits");
        }
        assert!(dir.stat("ours.Z").len() * 100 <= dir.stat("theirs.Z").len() * 102, "{bits} bits");
    }
}
