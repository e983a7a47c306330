//! Encryption, exchanged with age, zip and 7-Zip, and prompts on a real terminal.

use std::io::{Read, Write};

use crate::common::*;

/// Runs a script on a terminal, and gives each answer once its prompt has come. Returns the exit
/// status and all that the terminal showed.
pub fn converse(dir: &Sandbox, script: &str, answers: &[(&str, &str)]) -> (i32, String) {
    dir.write("script", script);
    let mut child = dir.shell("exec script -qec 'sh script' /dev/null").start();
    let mut keyboard = child.stdin.take().unwrap();
    let mut screen = child.stdout.take().unwrap();
    let mut shown = Vec::new();
    for (prompt, answer) in answers {
        let start = shown.len();
        let mut byte = [0];
        while !shown[start..].ends_with(prompt.as_bytes()) {
            assert_eq!(screen.read(&mut byte).unwrap(), 1, "{}", String::from_utf8_lossy(&shown));
            shown.extend(byte);
        }
        // Some programs turn the echo off just after the prompt.
        std::thread::sleep(std::time::Duration::from_millis(500));
        // Wine takes only a carriage return for the Enter key.
        write!(keyboard, "{answer}{}", if answer.ends_with('\r') { "" } else { "\n" }).unwrap();
    }
    screen.read_to_end(&mut shown).unwrap();
    (child.wait().unwrap().code().unwrap(), String::from_utf8_lossy(&shown).into())
}

#[test]
#[ignore = "needs age and ssh-keygen"]
fn age_decrypts_ours_to_the_plain_bytes_and_we_read_what_it_encrypts() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.write("t/large", noise(1, 3 << 20));
    dir.sh("age-keygen -o age && age-keygen -y age > age.pub && $STOOK create plain t").ok();
    dir.sh("for k in ed25519 rsa; do ssh-keygen -q -t $k -N '' -f $k || exit; done").ok();
    for key in ["age", "ed25519", "rsa"] {
        dir.sh(&format!("$STOOK create - t -R {key}.pub | age -d -i {key} | cmp - plain")).ok();
        for armor in ["", "-a"] {
            dir.sh(&format!("age {armor} -R {key}.pub plain > a && $STOOK diff a -i {key}")).ok();
            dir.sh(&format!("$STOOK test - -i {key} < a && $STOOK add a t/text -i {key}")).ok();
            dir.sh(&format!("age -d -i {key} a | $STOOK diff -")).ok();
        }
    }
}

#[test]
#[ignore = "needs age, ssh-keygen and script"]
fn a_passphrase_is_asked_for_twice_with_no_echo() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    let create = "$STOOK create a.stook.age file --passphrase";
    let (code, shown) =
        converse(&dir, create, &[("Passphrase: ", "sesame"), ("again: ", "barley")]);
    assert!(code == 1 && shown.contains("differ") && !dir.has("a.stook.age"), "{shown}");
    let (code, shown) =
        converse(&dir, create, &[("Passphrase: ", "sesame"), ("again: ", "sesame")]);
    assert!(code == 0 && !shown.contains("sesame"), "{shown}");

    let script =
        "set -e; age -d -o plain a.stook.age; age -p -o b plain; $STOOK diff b --passphrase";
    let prompts = ["passphrase:", "secure one):", "Confirm passphrase:", "Passphrase: "];
    assert_eq!(converse(&dir, script, &prompts.map(|prompt| (prompt, "sesame"))).0, 0);

    dir.sh("ssh-keygen -q -t ed25519 -N sesame -f key && $STOOK create c file -R key.pub").ok();
    assert_eq!(converse(&dir, "$STOOK diff c -i key", &[("SSH key: ", "sesame")]).0, 0);
    let script = "trap : INT; $STOOK test b --passphrase; stty -a";
    let (_, shown) = converse(&dir, script, &[("Passphrase: ", "\x03")]);
    assert!(shown.contains(" echo "), "{shown}");
    dir.sh("setsid -w $STOOK test b --passphrase").fails("--passphrase-file");
}

#[test]
#[ignore = "needs zip and 7-Zip"]
fn encrypted_zips_and_7z_open_with_the_passphrase() {
    let dir = Sandbox::new();
    dir.write("t/text", prose(1, 3 << 20));
    dir.write("t/noise", noise(2, 200_000));
    dir.write("t/empty", "");
    dir.write("right", "sesame\n");
    dir.write("wrong", "barley\n");
    for writer in [
        "zip -qr -P sesame a.zip t",
        "zip -qr0 -P sesame - t | cat > a.zip",
        "7zz a -psesame a.zip t",
        "7zz a -psesame -mem=AES128 -mm=BZip2 a.zip t",
        "7zz a -psesame -mem=AES256 -mx=0 a.zip t",
        "bsdtar -cf a.zip --format zip --options encryption=aes256 --passphrase sesame t",
        "7zz a -psesame -mx=1 a.7z t",
        "7zz a -psesame -mx=1 -mhe=on a.7z t",
    ] {
        dir.sh(&format!("rm -rf a a.* out; {writer} && mv a.* a")).ok();
        dir.run("extract a -C out").fails("no passphrase was given");
        dir.run("extract a -C out --passphrase-file wrong").fails("the passphrase is wrong");
        assert!(!dir.has("out"), "{writer}");
        dir.run("extract a -C out --passphrase-file right").ok();
        assert_eq!(dir.files("t"), dir.files("out/t"), "{writer}");
        dir.sh("$STOOK convert a a.stook --passphrase-file right && $STOOK cat a.stook t/text | cmp - t/text").ok();

        let mut damaged = dir.read("a");
        let middle = damaged.len() / 2;
        damaged[middle] ^= 1;
        dir.write("a", damaged);
        dir.run("test a --passphrase-file right").exits(1);
    }
}

#[test]
#[ignore = "needs age, ssh-keygen and script"]
fn a_key_is_asked_about_once_and_only_if_it_is_needed() {
    let dir = Sandbox::new();
    dir.make_keys();
    dir.sh("ssh-keygen -q -t ed25519 -N sesame -f ssh && $STOOK create all one -R both -R ssh.pub")
        .ok();
    let (code, shown) = converse(&dir, "$STOOK test all -i ssh", &[("SSH key: ", "sesame")]);
    assert!(code == 0 && shown.matches("Passphrase").count() == 1, "{shown}");
    dir.sh("setsid -w $STOOK test all -i ssh -i two").ok();
    dir.sh("setsid -w $STOOK test all -i ssh").fails("cannot ask for a passphrase");
    dir.sh("setsid -w $STOOK create all one --passphrase").fails("already exists");

    dir.sh("ssh-keygen -q -t rsa -b 2048 -m PKCS8 -N '' -f rsa && $STOOK create - one | age -a -R rsa.pub > text").ok();
    dir.sh("(echo; cat text) | $STOOK test - -i rsa").ok();
    dir.sh("ssh-keygen -q -p -m PEM -N sesame -f rsa >&2 && $STOOK test text -i rsa")
        .exits(2)
        .says("ssh-keygen -p");
}

#[test]
#[ignore = "needs zip and script"]
fn a_terminal_is_asked_for_a_passphrase_that_is_missing() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    dir.write("word", "sesame");
    dir.sh("$STOOK create a.stook.age file --passphrase-file word && zip -P sesame a.zip file")
        .ok();
    for command in ["diff a.stook.age", "diff a.zip", "add a.stook.age word"] {
        let (code, shown) =
            converse(&dir, &format!("$STOOK {command}"), &[("Passphrase: ", "sesame")]);
        assert_eq!(code, 0, "{shown}");
    }
    dir.run("cat a.stook.age word --passphrase-file word").ok();
    for (command, expected) in [
        ("test -q a.stook.age", 1),
        ("test a.stook.age < /dev/null", 1),
        ("test a.stook.age 2> log", 1),
        ("list a.zip", 0),
        ("create plain.stook file", 0),
    ] {
        let (code, shown) = converse(&dir, &format!("$STOOK {command}"), &[]);
        assert!(code == expected && !shown.contains("Passphrase: "), "{command}: {shown}");
    }
    dir.run("test plain.stook").ok();
    assert_eq!(converse(&dir, "timeout -s KILL 60 $STOOK test a.stook.age; exit $?", &[]).0, 1);
}
