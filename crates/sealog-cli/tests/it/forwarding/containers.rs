//! Standard output as a destination, and who may read the files.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::shell::Shell;

fn append(shell: &Shell) {
    shell.pipe("{\"action\":\"login\"}", "append --name example.test/audit --signing-key k").ok();
}

#[test]
fn stdout_gets_a_copy_that_verifies_and_nothing_else() {
    let shell = Shell::with_key();
    append(&shell);
    shell.write(
        "settings",
        "[[forward]]\nto = 'stdout'\nname = 'set'\n[[forward]]\nto = 'file:copy'",
    );
    for flags in ["--to stdout", "--to file:/dev/stdout", "--config settings"] {
        let ran = shell.run(&format!("forward {flags}"));
        assert!(ran.err.contains("Forwarded 1 entry"), "{ran:?}");
        assert_eq!(shell.pipe(ran.ok(), "verify - --key k.pub --json").json()["verdict"], "valid");
        assert_eq!(shell.run(&format!("forward {flags}")).ok(), "");
    }
    shell.run("forward --to file:/dev/null").refused("forward to stdout");
    assert!(!shell.run("status").ok().contains("/dev/null"));
}

#[test]
fn closed_pipe_is_no_delivery() {
    let (shell, (reader, writer)) = (Shell::with_key(), std::io::pipe().unwrap());
    append(&shell);
    drop(reader);
    let ran = shell.command("forward --to stdout").stdout(writer).output().unwrap();
    assert!(!ran.status.success(), "{ran:?}");
    assert!(shell.run("forward --to stdout").ok().contains("login"));
}

#[test]
fn next_file_keeps_the_mode_of_the_rotated_one() {
    for mode in [0o600, 0o660] {
        let shell = Shell::with_key();
        fs::create_dir(shell.path("out")).unwrap();
        shell.write("out/copy.ndjson", "{\"record\":{\"torn");
        fs::set_permissions(shell.path("out/copy.ndjson"), fs::Permissions::from_mode(mode))
            .unwrap();
        for limit in ["--max-size 1B", "--max-size 1B", ""] {
            append(&shell);
            shell.run(&format!("forward --to file:out/copy.ndjson {limit}")).ok();
        }
        let files = fs::read_dir(shell.path("out")).unwrap();
        let modes =
            files.map(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o777);
        assert_eq!(modes.collect::<Vec<_>>(), [mode; 4]);
    }
}
