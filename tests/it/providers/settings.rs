//! What a provider's name implies, and which settings are refused.

use tallygate::config::{Settings, Sources};

fn load(variables: &[(&str, &str)]) -> anyhow::Result<Settings> {
    let env = variables.iter().map(|(name, value)| (format!("TALLYGATE_OIDC__{name}"), (*value).into())).collect();
    Settings::load(&Sources { file: None, env })
}

#[test]
fn a_name_or_an_issuer_implies_the_kind_and_apples_key_is_masked() {
    let (pem, _) = super::oauth::apple_keys();
    let settings = load(&[
        ("GITHUB__CLIENT_ID", "1"),
        ("GITHUB__CLIENT_SECRET", "s"),
        ("APPLE__CLIENT_ID", "com.example.web"),
        ("APPLE__TEAM_ID", "T"),
        ("APPLE__KEY_ID", "K"),
        ("APPLE__PRIVATE_KEY", &pem.replace('\n', "\\n")),
        ("WORK__CLIENT_ID", "1"),
        ("WORK__ISSUER", "https://accounts.google.com/.well-known/openid-configuration"),
    ]);
    let shown = &settings.unwrap().masked().unwrap()["oidc"];
    for (name, kind, issuer, label) in [
        ("github", "github", "https://github.com", "GitHub"),
        ("apple", "apple", "https://appleid.apple.com", "Apple"),
        ("work", "google", "https://accounts.google.com", "Work"),
    ] {
        assert_eq!(["kind", "issuer", "label"].map(|key| shown[name][key].as_str().unwrap()), [kind, issuer, label]);
    }
    assert_eq!(shown["work"]["prompt"], "select_account");
    assert_eq!(shown["apple"]["private_key"], "********");

    let broker = load(&[("GITHUB__CLIENT_ID", "1"), ("GITHUB__ISSUER", "https://dex.example.com")]).unwrap();
    assert_eq!(broker.masked().unwrap()["oidc"]["github"]["kind"], "oidc", "a broker of that name keeps working");
}

#[test]
fn a_provider_that_could_not_work_or_could_be_abused_is_refused_with_the_remedy() {
    let apple = [("APPLE__CLIENT_ID", "1"), ("APPLE__TEAM_ID", "T"), ("APPLE__KEY_ID", "K")];
    let with = |last| [&apple[..], &[last]].concat();
    for (variables, cause) in [
        (apple.to_vec(), "needs team_id, key_id and private_key_file"),
        (with(("APPLE__PRIVATE_KEY", "bm90IGEga2V5")), ".p8 file"),
        (with(("APPLE__PRIVATE_KEY_FILE", "missing.p8")), "cannot read oidc.apple.private_key_file"),
        (vec![("GITHUB__CLIENT_ID", "1")], "client_secret is missing"),
        (vec![("GOOGLE__CLIENT_ID", "1"), ("GOOGLE__TEAM_ID", "T")], "are Apple's"),
        (vec![("GOOGLE__CLIENT_ID", "1"), ("GOOGLE__PROMPT", "always")], "select_account"),
        (vec![("GOOGLE__CLIENT_ID", "1"), ("GOOGLE__VERIFIED_DOMAINS", "example.com")], "anyone can claim"),
        (vec![("MICROSOFT__CLIENT_ID", "1"), ("MICROSOFT__VERIFIED_DOMAINS", "example.com")], "your own tenant"),
    ] {
        let error = format!("{:#}", load(&variables).unwrap_err());
        assert!(error.contains(cause), "{error}");
    }
}
