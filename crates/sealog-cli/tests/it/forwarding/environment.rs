//! The variables and files of other tools, which the command follows or refuses but never ignores.

use std::{fs, net::TcpListener, os::unix::fs::PermissionsExt};

use xtask::Cluster;

use crate::shell::Shell;

/// Runs with no other variables, and gives the error if it fails.
fn run(shell: &Shell, line: &str, variables: &[(&str, &str)]) -> Result<(), String> {
    let mut command = shell.command(line);
    command.env_clear().env("HOME", shell.path("")).envs(variables.iter().copied());
    let ran = command.output().unwrap();
    ran.status.success().then_some(()).ok_or(String::from_utf8(ran.stderr).unwrap())
}

#[test]
fn postgres_variables_and_password_file_fill_in_the_url() {
    let Some(server) = xtask::has(&["initdb"]).then(|| Cluster::start(&[]).unwrap()) else {
        return;
    };
    let (shell, port) = (Shell::new(), server.port.to_string());
    let mut psql = std::process::Command::new(xtask::find("psql").unwrap());
    psql.args(["-Xq", &server.url(), "-c", r"CREATE ROLE app LOGIN PASSWORD 'a:b\c'"]);
    assert!(psql.args(["-c", "CREATE DATABASE shop OWNER app"]).status().unwrap().success());
    let usual =
        [("PGHOST", "127.0.0.1"), ("PGPORT", &port), ("PGUSER", "app"), ("PGDATABASE", "shop")];
    let with = |line, more: &[(&str, &str)]| run(&shell, line, &[&usual, more].concat());
    let (append, password) = ("append --store postgres://", ("PGPASSWORD", r"a:b\c"));
    with(append, &[password]).unwrap();
    let in_url = with("count --store postgres:///postgres", &[password]).unwrap_err();
    assert!(in_url.contains(&format!("127.0.0.1:{port}/postgres holds no Sealog log")), "{in_url}");

    let lines = format!(
        "#*:*:*:*:no\n*:1:*:*:no\n*:*:*:other:no\n127.0.0.1:{port}:*:app:a\\:b\\\\c\n*:*:*:*:no"
    );
    shell.write(".pgpass", lines);
    let set_mode =
        |mode| fs::set_permissions(shell.path(".pgpass"), fs::Permissions::from_mode(mode));
    set_mode(0o644).unwrap();
    assert!(with(append, &[]).unwrap_err().contains("mode 0600"));
    set_mode(0o600).unwrap();
    with(append, &[]).unwrap();
    for (variable, cause) in [
        (("PGPASSWORD", "wrong"), "password authentication failed"),
        (("PGPASSFILE", "absent"), "password missing"),
        (("PGCHANNELBINDING", "require"), "channel binding"),
        (("PGREQUIRESSL", "1"), "does not support TLS"),
        (("PGTARGETSESSIONATTRS", "standby"), "not a standby"),
        (("PGGSSENCMODE", "require"), "which PGGSSENCMODE sets"),
        (("PGSERVICE", "audit"), "which PGSERVICE sets"),
    ] {
        let said = with(append, &[variable]).unwrap_err();
        assert!(said.contains(cause), "{said}");
    }
}

#[test]
fn aws_profile_is_refused_unless_keys_come_before_it() {
    let Some(server) = xtask::S3::start("audit").unwrap() else { return };
    // If the profile were ignored, the command would ask here for the machine's identity.
    let metadata = TcpListener::bind("127.0.0.1:0").unwrap();
    let (shell, at) = (Shell::new(), format!("http://{}", metadata.local_addr().unwrap()));
    shell.pipe("{\"action\":\"a\"}", "append").ok();
    let options = server.options();
    let mut variables = vec![("AWS_PROFILE", "audit"), ("AWS_METADATA_ENDPOINT", &at)];
    variables.extend(options.iter().map(|(name, value)| (*name, &**value)));
    let archive = "archive create s3://audit --to 1";
    run(&shell, archive, &variables).unwrap();
    variables.retain(|(name, _)| !name.contains("KEY"));
    assert!(run(&shell, archive, &variables).unwrap_err().contains("export-credentials"));
    metadata.set_nonblocking(true).unwrap();
    assert!(metadata.accept().is_err());
}
