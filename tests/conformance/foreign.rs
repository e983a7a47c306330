//! tar and zip, exchanged with GNU tar, bsdtar, unzip and Python.

use crate::common::*;
use crate::with_samples;

/// Runs `peer` and stook on each sample in `folders`. The contents must be the same, or stook must
/// refuse as `refusals` says and restore no file that differs.
fn compare(folders: [&str; 2], peer: &str, refusals: &[(&str, &str)], count: usize) {
    let listing = with_samples();
    let samples = folders
        .iter()
        .flat_map(|folder| listing.names(folder).into_iter().map(move |name| (folder, name)));
    let mut failures = Vec::new();
    let samples: Vec<_> = samples.collect();
    for (folder, name) in &samples {
        let dir = with_samples();
        dir.sh("mkdir theirs ours").ok();
        assert_ne!(
            dir.sh(&peer.replace("SAMPLE", &format!("{folder}/{name}"))).code,
            127,
            "{peer}"
        );
        let ran = dir.run(&format!("extract {folder}/{name} -C ours --salvage"));
        // Names in legacy code pages are spelt differently. Hashing 60 GB of holes would take minutes.
        dir.sh("find ours theirs -size +100M -type f -exec sh -c 'for f; do stat -c %s \"$f\" > s.tmp; mv s.tmp \"$f\"; done' - {} +").ok();
        let [ours, theirs] = ["ours", "theirs"].map(|out| {
            let key = |(path, contents): (std::path::PathBuf, _)| {
                (path.to_str().filter(|path| path.is_ascii()).map(String::from), contents)
            };
            let mut files: Vec<_> = dir.files(out).into_iter().map(key).collect();
            files.sort();
            files
        });
        let is_fine = match refusals.iter().find(|(refused, _)| refused == name) {
            None => ran.code == 0 && ours == theirs,
            Some((_, why)) => {
                ran.code != 0
                    && ran.stderr.contains(why)
                    && ours.iter().all(|file| theirs.contains(file))
            }
        };
        if !is_fine {
            failures.push(format!(
                "{name}: exit {}: {}  ours {ours:?}\n  theirs {theirs:?}",
                ran.code, ran.stderr
            ));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert_eq!(samples.len(), count);
}

#[test]
#[ignore = "needs the samples, GNU tar and root"]
fn tar_samples_give_what_gnu_tar_gives() {
    let unended = [
        "gnu-incremental.tar",
        "gnu-multi-hdrs.tar",
        "pax-multi-hdrs.tar",
        "pax-pos-size-file.tar",
        "ustar-file-reg.tar",
        "test_compat_tar_hardlink_1.tar",
    ];
    let followed = ["test_compat_plexus_archiver_tar.tar", "test_read_format_tar_concatenated.tar"];
    let warned = [
        &unended.map(|name| (name, "has no end marker"))[..],
        &followed.map(|name| (name, "has data after its end marker")),
    ]
    .concat();
    // GNU tar itself fails on these two. It loses two empty files of the second, after a global record
    // takes an earlier name back.
    let peer = "case SAMPLE in
        */sparse-formats.tar) bsdtar -xf SAMPLE -C theirs ;;
        */pax-global-records.tar) tar -xf SAMPLE -C theirs; touch theirs/file3 theirs/file4 ;;
        *) tar -xf SAMPLE -C theirs ;;
    esac";
    compare(["s/tar/go", "s/tar/libarchive"], peer, &warned, 47);
}

#[test]
#[ignore = "needs the samples and unzip"]
fn zip_samples_give_what_unzip_gives() {
    let refusals = [
        ("test_read_format_zip.zip", "file2: damaged"),
        ("test_read_format_zip_traditional_encryption_data.zip", "it is encrypted"),
        ("test_read_format_zip_winzip_aes128.zip", "it is encrypted"),
    ];
    // unzip does not know a directory by its DOS attribute, nor LZMA.
    let peer = "case SAMPLE in
        *_msdos.zip | *_lzma.zip) bsdtar -xf SAMPLE -C theirs ;;
        *) unzip -o -P none SAMPLE -d theirs ;;
    esac";
    compare(["s/zip/go", "s/zip/libarchive"], peer, &refusals, 60);
}

#[test]
#[ignore = "needs GNU tar, bsdtar, zstd and ncompress"]
fn tars_are_exchanged_with_gnu_tar_and_bsdtar() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.write("t/large", prose(1, 9 << 20));
    dir.write(format!("t/{}", "n".repeat(200)), "long name");
    for (extension, flag) in [("tar", ""), ("tar.gz", "-z"), ("tar.zst", "--zstd"), ("tar.Z", "-Z")]
    {
        dir.run(&format!("create ours.{extension} t")).ok();
        for peer in ["tar", "bsdtar"] {
            let out = format!("{peer}-{extension}");
            dir.sh(&format!("mkdir {out} && {peer} -xpf ours.{extension} -C {out}")).ok();
            // bsdtar reads the fraction of a time before 1970 with the wrong sign.
            dir.set_time(format!("{out}/t/empty"), -86_400, 250_000_000);
            dir.assert_same("t", &format!("{out}/t"));
        }
        dir.sh(&format!(
            "tar -c {flag} --format=posix --sparse t | $STOOK extract - -C back-{extension}"
        ))
        .ok();
        dir.assert_same("t", &format!("back-{extension}/t"));
        dir.sh(&format!(
            "bsdtar -cf - {flag} --format=gnutar t | $STOOK extract - -C bsd-{extension}"
        ))
        .ok();
        assert_eq!(dir.files("t"), dir.files(&format!("bsd-{extension}/t")));
    }
}

#[test]
#[ignore = "needs unzip and Python"]
fn zips_are_read_by_unzip_and_python() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.write("t/large", prose(1, 9 << 20));
    // unzip changes these names, and makes no FIFO.
    dir.sh("rm t/fifo t/line* t/caf*").ok();
    dir.sh("$STOOK create a.zip t && unzip -t a.zip && LC_ALL=C.UTF-8 unzip a.zip -d out").ok();
    assert_eq!(dir.files("t"), dir.files("out/t"));
    dir.sh("python3 -c 'import zipfile; assert zipfile.ZipFile(\"a.zip\").testzip() is None'").ok();
}
