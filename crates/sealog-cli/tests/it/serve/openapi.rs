//! The server does what its OpenAPI document says.

use super::*;

#[test]
fn schemathesis_finds_nothing() {
    let program = xtask::peer_folder("schemathesis/bin/st");
    if !program.exists() {
        return xtask::skip("Schemathesis; run `cargo xtask test`");
    }
    let shell = shell();
    let events = "{\"action\":\"login\",\"actor\":\"user-7\",\"outcome\":\"failure\"}\n".repeat(12);
    shell.pipe(events, "append --signing-key k").ok();
    for command in
        ["hold place --subject bo --reason case", "forward --to file:copy", "publish --to kept"]
    {
        shell.run(&format!("{command} --signing-key k")).ok();
    }
    let served = Served::start(&shell, &format!("{SIGNED} --max-stream-time 0s"));
    let settings = concat!(env!("CARGO_MANIFEST_DIR"), "/../sealog-serve/schemathesis.toml");
    let token = token(json!({ "exp": unix_now() + 3600 }));
    let mut check = Command::new(program);
    check.args([
        "--config-file",
        settings,
        "run",
        &format!("http://{}/openapi.json", served.address),
    ]);
    check.args([
        "--checks",
        "all",
        "--max-examples",
        "30",
        "--seed",
        "1",
        "--request-timeout",
        "60",
    ]);
    check
        .args(["--header", &format!("Authorization: Bearer {token}")])
        .env("NO_PROXY", "127.0.0.1");
    let ran = check.current_dir(shell.path("")).output().unwrap();
    let report = String::from_utf8_lossy(&ran.stdout);
    assert!(ran.status.success() && report.contains("Tested: 12"), "{report}{ran:?}");
    shell.run("verify --key k.pub").ok();
}
