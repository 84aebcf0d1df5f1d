//! An archive proves itself, to the binary with no database and to a verifier in another language.

use tallygate::crypto::checkpoint::Signer;

use super::python;
use crate::support::{
    Service,
    process::{Ran, tallygate},
};

/// What both verifiers say of these lines.
async fn verdicts(service: &Service, lines: &[&str], key: &str, kept: Option<&str>) -> [Ran; 2] {
    let archive = service.scratch_file("archive.jsonl", &lines.join("\n"));
    let mut ours = tallygate(service.folder.path());
    ours.args(["audit", "verify", "--archive", &archive, "--public-key", key]);
    ours.args(kept.iter().flat_map(|kept| ["--checkpoint", kept]));
    [Ran::of(ours).await, python(&[&["scripts/verify_archive.py", &archive, key], kept.as_slice()].concat()).await]
}

#[tokio::test]
async fn both_verifiers_accept_an_archive_and_name_the_same_first_fault() {
    let service = Service::start().await;
    service.owner("ann@example.com", "Zoë \"李\" \\ Ltd").await;
    let early = service.scratch_file("early.json", &service.cli(&["audit", "checkpoint"]).await.ok());
    let key = service.scratch_file("key.pem", &service.cli(&["audit", "public-key"]).await.ok());
    let archive = service.cli(&["audit", "export", "--format", "archive"]).await.ok();
    assert!(!archive.contains("ann@example.com"));
    let lines: Vec<&str> = archive.lines().collect();
    let events = lines.len() - 2;
    for ran in verdicts(&service, &lines, &key, Some(&early)).await {
        let said = ran.ok();
        assert!(said.contains("whole") && said.contains(&events.to_string()), "{said}");
    }

    // The header is line 0, so each event's line is its position.
    let spliced = |range: std::ops::Range<usize>, with: &[&str]| {
        [&lines[..range.start], with, &lines[range.end..]].concat().join("\n")
    };
    let edited = lines[3].replace("\"event_version\":\"1\"", "\"event_version\":\"2\"");
    let (annotated, doubled) = (lines[3].replacen('{', "{\"note\":1,", 1), lines[3].replacen('{', "{\"id\":7,", 1));
    for (text, position) in [
        (spliced(3..4, &[&edited]), 3),
        (spliced(3..4, &[&annotated]), 3),
        (spliced(3..4, &[&doubled]), 3),
        (spliced(3..4, &[&lines[3][..40]]), 3),
        (spliced(3..4, &[]), 3),
        (spliced(3..5, &[lines[4], lines[3]]), 3),
        (spliced(3..3, &[lines[6]]), 3),
        (spliced(5..events + 1, &[]), 5),
        (spliced(5..events + 2, &[]), 5),
        (spliced(events + 2..events + 2, &[lines[1]]), events + 1),
    ] {
        for ran in verdicts(&service, &[&text], &key, None).await {
            ran.fails(&format!("position {position}:"));
        }
    }

    let approved = lines[events + 1].replacen("\"version\"", "\"approved\":true,\"version\"", 1);
    for ran in verdicts(&service, &[&spliced(events + 1..events + 2, &[&approved])], &key, None).await {
        ran.fails("position");
    }

    service.fill_log(1).await;
    let late = service.scratch_file("late.json", &service.cli(&["audit", "checkpoint"]).await.ok());
    for ran in verdicts(&service, &lines, &key, Some(&late)).await {
        ran.fails(&format!("position {}:", events + 1));
    }
    let other_key = service.scratch_file("other.pem", &Signer::new(&[7; 32]).unwrap().public_key().pem());
    for ran in verdicts(&service, &lines, &other_key, None).await {
        ran.fails("checkpoint");
    }
    for ran in verdicts(&service, &lines[1..], &key, None).await {
        ran.fails("not a version 1 archive");
    }
}
